/** Looks at the project's files, which are the agent's to write. No link is followed. */

import { type Bytes, fromByteString, toByteString, toText } from "../../../lib/bytes.ts";
import { Failure } from "../../../lib/errors.ts";
import { changeTime, ifReadable, lstat } from "../../../lib/files.ts";
import { foldersAbove } from "../../../lib/git.ts";
import { attempt } from "../../../lib/process.ts";
import { some } from "../../../lib/wording.ts";
import { foldsCase } from "../covers/search/case_folding.ts";

/** A larger one is never copied. */
export const MAX_FILE_BYTES = 100_000_000;

export interface DiskEntry {
  kind: "file" | "link" | "folder" | "large" | "unreadable" | "special";
  mode?: number;
  size?: number;
  changedAt?: number;
}

/** Deno opens only names that are UTF-8. The others are handed to programs, through `xargs`. */
export const isText = (path: Bytes): boolean =>
  !/[\x80-\xff]/.test(path) || toByteString(toText(`/${path}`)) === `/${path}`;

/** Whether a path is one of these, or lies under one. */
export function isAtOrUnder(paths: Iterable<Bytes>): (path: Bytes) => boolean {
  const set = new Set([...paths].map((path) => path.replace(/\/$/, "")));
  return (path) => set.has("") || set.has(path) || foldersAbove(path).some((it) => set.has(it));
}

/** For a path that `isText`. */
export const onHost = (root: string, path: Bytes): string => `${root}${toText(`/${path}`)}`;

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
    const changedAt = changeTime(info);
    if (!info.isFile) {
      return { kind: info.isSymlink ? "link" : info.isDirectory ? "folder" : "special", changedAt };
    }
    if (info.uid !== uid || !(info.mode! & 0o400)) Deno.openSync(path).close();
    const kind = info.size > MAX_FILE_BYTES ? "large" : "file";
    return { kind, mode: info.mode! & 0o777, size: info.size, changedAt };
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
      const it = isText(path) ? inspectOne(onHost(root, path), uid) : void others.push(path);
      if (it) onDisk.set(path, it);
    }
    for (const [kind, test] of Object.entries(FIND_TESTS) as [DiskEntry["kind"], string][]) {
      for (const path of await find(root, others, `-prune ${test}`)) onDisk.set(path, { kind });
    }
  }
  return onDisk;
}

const isGone = (path: string): boolean => ifReadable(() => !lstat(path)) ?? false;

/** The paths in a folder. Its own ends in a slash, as its subfolders' do. Nothing if it is unreadable. */
export async function entriesOf(root: string, folder: Bytes): Promise<Bytes[] | undefined> {
  if (isText(folder)) {
    const entries = ifReadable(() => [...Deno.readDirSync(onHost(root, folder))]);
    if (!entries) return isGone(onHost(root, folder)) ? [] : undefined;
    if (!entries.some(({ name }) => name.includes("\ufffd"))) {
      // Git on a Mac gives names in this form, whatever form they were written in.
      const spell = (name: string) => Deno.build.os === "darwin" ? name.normalize() : name;
      return entries.map(({ name, isDirectory }) =>
        `${folder}${toByteString(spell(name))}${isDirectory ? "/" : ""}`
      );
    }
  }
  const below = (test: string) => find(root, [folder.slice(0, -1)], `-mindepth 1 -prune ${test}`);
  return [...await below("! -type d"), ...(await below("-type d")).map((path) => `${path}/`)];
}

/** Git's settings for how names compare in this folder. */
export function namingIn(root: string): string[] {
  return [
    ...foldsCase(root) ? ["core.ignorecase=true"] : [],
    ...Deno.build.os === "darwin" ? ["core.precomposeunicode=true"] : [],
  ];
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
