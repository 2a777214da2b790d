/** Looks at the project's files, which are the agent's to write. No link is followed. */

import { type Bytes, fromByteString, toByteString, toText } from "../../../lib/bytes.ts";
import { Failure } from "../../../lib/errors.ts";
import { ifReadable, lstat, smallText } from "../../../lib/files.ts";
import { foldersAbove } from "../../../lib/git.ts";
import { attempt } from "../../../lib/process.ts";
import { some } from "../../../lib/wording.ts";

export const MAX_FILE_BYTES = 100_000_000;

export interface DiskEntry {
  kind: "file" | "link" | "folder" | "large" | "unreadable" | "special";
  mode?: number;
  changedAt?: number;
}

/** Deno opens only names that are UTF-8. The others are handed to programs, through `xargs`. */
export const isText = (path: Bytes): boolean =>
  !/[\x80-\xff]/.test(path) || toByteString(toText(`/${path}`)) === `/${path}`;

/** Its status is not an answer: `find` fails for each path that is not there. */
async function withPaths(root: string, script: string, paths: readonly Bytes[]): Promise<Bytes> {
  if (!paths.length) return "";
  const input = fromByteString(paths.map((path) => `./${path}\0`).join(""));
  const argv = ["xargs", "-0", "sh", "-c", script, "sh"];
  return toByteString((await attempt(argv, { input, cwd: root, timeoutMs: 60_000 })).bytes);
}

async function find(root: string, paths: readonly Bytes[], test: string): Promise<Bytes[]> {
  const output = await withPaths(root, `find "$@" ${test} -print0`, paths);
  return output.split("\0").slice(0, -1).map((path) => path.slice(2));
}

const FIND_TESTS = {
  file: `-type f -size -${MAX_FILE_BYTES + 1}c -perm -400`,
  large: `-type f -size +${MAX_FILE_BYTES}c`,
  unreadable: "-type f ! -perm -400",
  link: "-type l",
  folder: "-type d",
  special: "! -type f ! -type l ! -type d",
} satisfies Record<DiskEntry["kind"], string>;

function inspectOne(path: string, uid: number | null): DiskEntry | undefined {
  try {
    const info = lstat(path);
    if (!info) return undefined;
    if (!info.isFile) {
      return { kind: info.isSymlink ? "link" : info.isDirectory ? "folder" : "special" };
    }
    if (info.size > MAX_FILE_BYTES) return { kind: "large" };
    if (info.uid !== uid || !(info.mode! & 0o400)) Deno.openSync(path).close();
    return { kind: "file", mode: info.mode! & 0o777, changedAt: info.ctime?.getTime() };
  } catch {
    return { kind: "unreadable" };
  }
}

/** What is at each path and at each folder above it. Nothing is under a link. */
export async function inspect(
  root: string,
  paths: Iterable<Bytes>,
): Promise<Map<Bytes, DiskEntry>> {
  const levels: Set<Bytes>[] = [];
  for (const path of paths) {
    [...foldersAbove(path), path].forEach((step, depth) => (levels[depth] ??= new Set()).add(step));
  }
  const onDisk = new Map<Bytes, DiskEntry>();
  const uid = Deno.uid();
  for (const [depth, level] of levels.entries()) {
    const others: Bytes[] = [];
    for (const path of level) {
      const above = depth ? onDisk.get(path.slice(0, path.lastIndexOf("/")))?.kind : "folder";
      if (above !== "folder") continue;
      const it = isText(path)
        ? inspectOne(`${root}${toText(`/${path}`)}`, uid)
        : void others.push(path);
      if (it) onDisk.set(path, it);
    }
    for (const [kind, test] of Object.entries(FIND_TESTS) as [DiskEntry["kind"], string][]) {
      for (const path of await find(root, others, `-prune ${test}`)) onDisk.set(path, { kind });
    }
  }
  return onDisk;
}

/** For a path that `inspect` has found to be a file. */
export async function readSmall(root: string, path: Bytes): Promise<Bytes> {
  if (!isText(path)) return await withPaths(root, 'head -c 1048576 "$1"', [path]);
  return readBytes(`${root}${toText(`/${path}`)}`);
}

/** Nothing for what is not a small regular file. */
export function readBytes(path: string): Bytes {
  return smallText(path) && toByteString(ifReadable(() => Deno.readFileSync(path)) ?? "");
}

/** All under these folders that holds data, and each folder that may hide some. */
export function contentsOf(root: string, folders: readonly Bytes[]): Promise<Bytes[]> {
  return find(root, folders, "\\( -type f -o -type l -o -type d ! -perm -500 \\)");
}

function refuse(pipes: readonly Bytes[]): void {
  if (!pipes.length) return;
  throw new Failure(
    `git would wait for ever on the named pipe ${some(pipes.map(toText))}`,
    "Remove it, and try again.",
  );
}

/** Git opens the `.gitattributes` above each file that it reads or writes, whatever that is. */
export async function refusePipesAbove(root: string, paths: readonly Bytes[]): Promise<void> {
  const folders = new Set(paths.flatMap(foldersAbove));
  const names = [".gitattributes", ...[...folders].map((it) => `${it}/.gitattributes`)];
  const onDisk = await inspect(root, names);
  refuse(names.filter((name) => onDisk.get(name)?.kind === "special"));
}

/** The same for the whole project, and for what git opens to tell a nested repository. It is slow. */
export async function refusePipes(root: string): Promise<void> {
  const test = "-type p \\( -name .gitattributes -o -name HEAD -o -name commondir \\)";
  refuse((await find(root, ["."], test)).map((path) => path.slice(2)));
}
