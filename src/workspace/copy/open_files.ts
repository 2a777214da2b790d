/** Which files of a tree a program has open. Replacing one of those would lose what it writes next. */

import { attempt } from "../../../lib/process.ts";
import { lines } from "../../../lib/text.ts";
import { type Runner, runnerOf } from "../../inside/runner.ts";
import script from "./open_files.sh" with { type: "text" };

export interface OpenFiles {
  /** By their paths in the tree. */
  written: Set<string>;
  /** The inodes that some program has locked, be it another user's or in a container. */
  locked: Set<string>;
}

export const NONE_OPEN: OpenFiles = { written: new Set(), locked: new Set() };

const LIMITS = { maxBytes: 256 * 1024 * 1024, timeoutMs: 20_000 };

/** From what the script prints. */
export function parseOpenFiles(listing: string): OpenFiles {
  const [root = "", ...rows] = lines(listing);
  if (rows.at(-1) !== "end") throw new Error("the list of open files is cut short");
  const open: OpenFiles = { written: new Set(), locked: new Set() };
  for (const row of rows) {
    const path = /^l.w.*? -> (\/.*)|^\S+ .w.s \S+ \S+ \d+ +(\/.*)/s.exec(row)?.slice(1).join("");
    if (path?.startsWith(`${root}/`)) open.written.add(path.slice(root.length + 1));
    const inode = /^\d+: .* [\da-f]+:[\da-f]+:(\d+) \d+ \S+$/.exec(row)?.[1];
    if (inode) open.locked.add(inode);
  }
  return open;
}

/** From `lsof -F an`: each file's access on one line, and its name on the next. */
export function parseLsof(listing: string, root: string): OpenFiles {
  const paths = [...listing.matchAll(/^a[wu]\nn(.*)$/gm)].map(([, path]) => path!);
  const within = paths.filter((it) => it.startsWith(`${root}/`));
  return { written: new Set(within.map((it) => it.slice(root.length + 1))), locked: new Set() };
}

/** On a Linux system, where `runner` runs scripts and the tree is at `root`. */
export async function openBy(
  runner: Runner,
  root: string,
): Promise<OpenFiles> {
  return parseOpenFiles((await runner.run(script, [root], LIMITS)).stdout);
}

export async function openOnHost(root: string): Promise<OpenFiles> {
  if (Deno.build.os === "linux") return await openBy(runnerOf((argv) => [...argv]), root);
  // It exits with 1 if a process ends meanwhile.
  const { stdout, stderr } = await attempt(["lsof", "-n", "-P", "-w", "-F", "an"], LIMITS);
  if (!stdout) throw new Error(`lsof listed nothing: ${stderr}`);
  return parseLsof(stdout, root);
}
