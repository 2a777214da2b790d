/** What has changed since a checkpoint. */

import { type Bytes, toByteString } from "../../../lib/bytes.ts";
import { type Change, foldersAbove, modeOf, parseChanges } from "../../../lib/git.ts";
import { scanAs } from "./scan.ts";
import type { Checkpoint, Skipped, Store, TreeRecord } from "./store.ts";

export interface CheckpointDiff {
  then: Checkpoint;
  now: TreeRecord;
  /** `before` is the checkpoint's. Where the two are the same, the permissions differ. */
  changes: Change[];
  /** What was left out then, or is now. */
  skipped: Skipped[];
}

/** Whether a path is one of these, or lies under one. */
export function isAtOrUnder(paths: Iterable<Bytes>): (path: Bytes) => boolean {
  const set = new Set([...paths].map((path) => path.replace(/\/$/, "")));
  return (path) => set.has("") || set.has(path) || foldersAbove(path).some((it) => set.has(it));
}

async function modeChanges(store: Store, then: TreeRecord, now: TreeRecord, seen: Change[]) {
  const [before, after] = [new Map(then.modes), new Map(now.modes)];
  const paths = [...new Set([...before.keys(), ...after.keys()])
    .difference(new Set(seen.map(({ path }) => path)))]
    .filter((path) => before.get(path) !== after.get(path));
  const files = await store.git.files(paths.length ? then.tree : undefined);
  return paths.flatMap((path): Change[] => {
    const entry = files.get(path);
    return entry && modeOf(entry).startsWith("100") ? [{ path, before: entry, after: entry }] : [];
  });
}

/** Under the store's lock. */
export async function compare(store: Store, then: Checkpoint): Promise<CheckpointDiff> {
  const now = await scanAs(store, then);
  const { bytes } = await store.git.run([
    "diff-tree",
    "-r",
    "-z",
    "--no-renames",
    then.tree,
    now.tree,
  ]);
  const all = parseChanges(toByteString(bytes));
  // What was left out may have been there all along, so it is not new.
  const wasSkipped = isAtOrUnder(then.skipped.map(({ path }) => path));
  const changes = [...all, ...await modeChanges(store, then, now, all)]
    .filter(({ path, before }) => before || !wasSkipped(path))
    .sort((a, b) => a.path < b.path ? -1 : 1);
  const skipped = new Map([...then.skipped, ...now.skipped].map((it) => [it.path, it]));
  return { then, now, changes, skipped: [...skipped.values()] };
}

/** Without the files that only seem deleted, because they can no longer be stored. */
export function certainChanges({ changes, now }: CheckpointDiff): Change[] {
  const skipped = new Set(now.skipped.map(({ path }) => path));
  return changes.filter(({ path }) => !skipped.has(path));
}

/** Git's own output, in the form that `flags` ask for. Under the store's lock. */
export async function patch(
  store: Store,
  since: CheckpointDiff,
  flags: string[],
): Promise<Uint8Array> {
  const { tree } = since.then;
  const now = await store.edited(tree, certainChanges(since));
  const args = ["diff-tree", "-r", "--no-ext-diff", "--no-textconv", ...flags, tree, now];
  return (await store.git.run(args, undefined, Infinity)).bytes;
}
