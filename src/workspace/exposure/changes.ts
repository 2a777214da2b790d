/** Notices changes to what this machine may run, in folders that the agent can write. */

import {
  ancestry,
  changedAt,
  ifReadable,
  isWithin,
  linkTarget,
  lstat,
} from "../../../lib/files.ts";
import { sha256 } from "../../../lib/hash.ts";
import { readStored, writeStored } from "../../../lib/stored.ts";
import {
  followLinks,
  RUN_KINDS,
  type RunKind,
  type RunPath,
  searchTree,
  walkRunFolder,
} from "../paths/host_runs.ts";
import { repositoriesOver, type Repository } from "../../git/layout.ts";
import * as v from "valibot";

const FILE = v.object({
  /** Saves reading a file that has not been touched. */
  stamp: v.string(),
  /** What it holds or points to. Empty if it is not there. */
  content: v.string(),
  /** The same at the sandbox's creation. Empty if it was not there, or we came too late to see. */
  original: v.string(),
});

const SHAPE = v.object({
  /** The last answer of `gitRunPaths`: asking git would slow each `run`. */
  git: v.object({
    leads: v.array(v.object({ path: v.string(), kind: v.picklist(RUN_KINDS) })),
    /** The paths that the answer depends on. */
    signs: v.array(v.string()),
    /** Their times and the repositories. The answer holds while these are the same. */
    basis: v.string(),
  }),
  files: v.record(v.string(), FILE),
  isComplete: v.boolean(),
});
type Stored = v.InferOutput<typeof SHAPE>;

const FORMAT = {
  version: 1,
  shape: SHAPE,
  remedy: "Delete it. Changes are then counted from the files' times.",
};

const MAX_HASHED_BYTES = 1024 * 1024;

interface ChangeSearch {
  /** Where the last look is kept. */
  file: string;
  home: string;
  /** The host's folders that the agent can write. */
  roots: readonly string[];
  /** Further files to look at. */
  also?: readonly string[];
  /** The time of the sandbox's creation. */
  since: number;
  /** Whether the agent cannot write a path in them after all. `isGits` if guards are meant for it. */
  isShielded(path: string, isGits: boolean): boolean;
}

export interface ChangeReport {
  /** `changed` is since the sandbox's creation. */
  files: { path: string; changed: boolean }[];
  /** Those that have changed since the last look that was kept, each with the time. */
  fresh: { path: string; at: number }[];
  isComplete: boolean;
  wasComplete: boolean;
  keep(): void;
}

async function askGit(
  guarded: Repository[],
  nested: Repository[],
  home: string,
  known: Stored["git"] | undefined,
): Promise<Stored["git"]> {
  const stampOf = (paths: string[]) => JSON.stringify([guarded, nested, paths.map(changedAt)]);
  if (known && known.basis === stampOf(known.signs)) return known;
  const { gitRunPaths } = await import("../paths/git_programs.ts");
  const [own, others] = await Promise.all([gitRunPaths(guarded, home), gitRunPaths(nested, home)]);
  const watchedPaths = [...own.watchedPaths, ...others.watchedPaths];
  // A nested repository may be the agent's, so it gets no say in what is read-only.
  const leads = [
    ...own.paths,
    ...others.paths.map(({ path }): RunPath => ({ path, kind: "tool" })),
  ];
  return { leads, signs: watchedPaths, basis: stampOf(watchedPaths) };
}

function contentOf(path: string, info: Deno.FileInfo, stamp: string): Promise<string> | string {
  if (info.isSymlink) return `link to ${linkTarget(path)}`;
  const bytes = info.isFile && info.size <= MAX_HASHED_BYTES &&
    ifReadable(() => Deno.readFileSync(path));
  return bytes ? sha256(bytes).then((hash) => `${hash} ${info.mode! & 0o100}`) : stamp;
}

export async function lookForChanges(search: ChangeSearch): Promise<ChangeReport> {
  const { file, home, roots, since, isShielded } = search;
  const began = Date.now();
  const before = readStored(file, FORMAT);
  const trees = roots.map(searchTree);
  const nested = trees.flatMap(({ repositories }) => repositories);
  const git = await askGit(roots.flatMap(repositoriesOver), nested, home, before?.git);
  const named = [...trees.flatMap(({ named }) => named), ...search.also ?? []].map((
    path,
  ): RunPath => ({ path, kind: "tool" }));
  const isInside = (path: string) => roots.some((root) => path !== root && isWithin(path, root));

  const paths = new Map<string, RunKind>();
  const reached = followLinks([...named, ...git.leads], roots).filter(({ path }) => isInside(path));
  for (const { path, kind } of reached) {
    const add = (it: string) => (kind !== "tool" || !paths.has(it)) && paths.set(it, kind);
    if (!ifReadable(() => lstat(path))?.isDirectory) add(path);
    else walkRunFolder(path, ({ isDirectory }, inner) => isDirectory || add(inner));
  }

  const files: Stored["files"] = {};
  const fresh: ChangeReport["fresh"] = [];
  for (const path of [...new Set([...paths.keys(), ...Object.keys(before?.files ?? {})])].sort()) {
    if (/\/hooks\/[^/]+\.sample$/.test(path)) continue;
    const old = before?.files[path];
    const info = ifReadable(() => lstat(path));
    if (info && !paths.has(path)) continue;
    // A guard covers one name of a file, and a hard link is another.
    const isSafe = isShielded(path, (paths.get(path) ?? "tool") !== "tool") &&
      !(info?.isFile && info.nlink! > 1);
    // One that was open before may have been written before its guard came.
    if (isSafe && !old) continue;
    const stamp = info ? `${info.ino} ${info.size} ${changedAt(path)}` : "";
    const content = old?.stamp === stamp
      ? old.content
      : info
      ? await contentOf(path, info, stamp)
      : "";
    // Within this second it could change again and keep its stamp.
    const kept = info && began - info.ctime!.getTime() < 1100 ? `${stamp} fresh` : stamp;
    // Renaming a folder puts other files at its paths, and leaves their own times alone.
    const isMoved = before && old?.stamp.split(" ")[0] !== `${info?.ino}`;
    const above = ancestry(path).filter(isInside);
    const gone = info ? [] : [ancestry(path).find(changedAt)!];
    const at = Math.max(...[path, ...isMoved ? above : [], ...gone].map(changedAt));
    const original = old?.original ?? (at < since ? content : "");
    if (content !== (old?.content ?? original)) fresh.push({ path, at });
    if (content !== original || paths.has(path) && !isSafe) {
      files[path] = { stamp: kept, content, original };
    }
  }
  const now: Stored = { git, files, isComplete: trees.every(({ isComplete }) => isComplete) };
  return {
    files: Object.entries(files).filter(([, it]) => it.content || it.original).map((
      [path, it],
    ) => ({
      path,
      changed: it.content !== it.original,
    })),
    fresh,
    isComplete: now.isComplete,
    wasComplete: before?.isComplete ?? true,
    keep() {
      const text = (it?: Stored) => JSON.stringify([it?.git, it?.files, it?.isComplete]);
      if (text(now) !== text(before)) writeStored(file, FORMAT, now);
    },
  };
}
