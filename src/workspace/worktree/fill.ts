/** Gives a new worktree what no commit has: packages, the user's own set-up, and stand-ins for secrets. */

import { isRemade } from "../../config/tables/remade.ts";
import { fromByteString, toByteString } from "../../../lib/bytes.ts";
import { ONE_LINE, standInFor } from "../covers/stand_in/stand_in.ts";
import { hasVariablesName, looksSecret, secretNameOf } from "../../host/likely_secrets.ts";
import { ifReadable, isWithin, lstat, realPath, smallText, walk } from "../../../lib/files.ts";
import { waitingFor } from "../../../lib/waiting.ts";
import { basename, dirname, join, relative, resolve } from "node:path";
import { run } from "../../../lib/process.ts";
import { randomHex, sha256 } from "../../../lib/hash.ts";
import { allSettled } from "../../../lib/promises.ts";

const MAX_ENTRIES = 5000;

const SET_UP =
  /(^|\/)((CLAUDE|AGENTS|GEMINI|QWEN)(\.local|\.override)?\.md|\.claude\/settings\.local\.json|\.(nvmrc|node-version|python-version|tool-versions)|\.?mise(\.local)?\.toml)$/;

/** Each makes files of its own, cheaply where the filesystem can, and copies a link as a link. */
const COPY = Deno.build.os === "darwin"
  ? ["cp", "-RPpc"]
  : ["cp", "-RP", "--preserve=mode,timestamps", "--reflink=auto"];

export const digestAt = (path: string): Promise<string> => sha256(smallText(path));

function standInOf(path: string): string | undefined {
  const name = secretNameOf(path);
  const text = name && toByteString(ifReadable(() => Deno.readFileSync(path)) ?? "");
  if (!text || !looksSecret(name, text)) return undefined;
  return hasVariablesName(name) ? standInFor(text, randomHex(8)).text : ONE_LINE;
}

/** `untracked` are from `top`, a folder's with a slash. Gives a digest of each file that it has written. */
export async function fillWorktree(
  top: string,
  worktree: string,
  untracked: readonly string[],
  hooksPath = "",
): Promise<Record<string, string>> {
  const isReal = (path: string) => ifReadable(() => realPath(path)) === path;
  const canGo = (path: string) =>
    isReal(join(top, path)) && isReal(join(worktree, path)) && !lstat(join(worktree, path));
  const [files, packages]: [string[], string[]] = [[], []];
  /** Says whether to look in it. */
  const visit = (path: string, isFolder: boolean): boolean => {
    if (!isFolder) files.push(path);
    else if (basename(path) === "node_modules") packages.push(path);
    return isFolder && !isRemade(basename(path)) && !lstat(join(top, path, ".git"));
  };
  for (const path of untracked) {
    if (!visit(path.replace(/\/$/, ""), path.endsWith("/"))) continue;
    walk(
      join(top, path),
      MAX_ENTRIES,
      (it, folder) => visit(relative(top, join(folder, it.name)), it.isDirectory),
    );
  }

  const given: Record<string, string> = {};
  for (const path of files) {
    const [from, to] = [join(top, path), join(worktree, path)];
    // husky's own scripts are in no commit, and without them no hook would run.
    const isSetUp = SET_UP.test(path) || !!hooksPath && isWithin(from, resolve(top, hooksPath));
    const info = (isSetUp || secretNameOf(from)) && canGo(path) && lstat(from);
    if (!info || !info.isFile || info.size > 1024 * 1024) continue;
    const text = standInOf(from) ?? (isSetUp ? toByteString(Deno.readFileSync(from)) : undefined);
    if (text === undefined) continue;
    Deno.mkdirSync(dirname(to), { recursive: true });
    Deno.writeFileSync(to, fromByteString(text), { createNew: true, mode: info.mode! & 0o777 });
    given[path] = await digestAt(to);
  }
  const copies = packages.filter((it) => canGo(it) && lstat(dirname(join(worktree, it))))
    .map((it) => [...COPY, join(top, it), join(worktree, it)]);
  const copyEach = async () => {
    for (let argv; (argv = copies.shift());) await run(argv);
  };
  await waitingFor("node_modules to be copied", allSettled([copyEach(), copyEach()]));
  return given;
}
