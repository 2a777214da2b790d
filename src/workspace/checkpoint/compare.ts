/** What differs between two states of the project's files. All of it is under the store's lock. */

import { type Bytes, fromByteString, toByteString } from "../../../lib/bytes.ts";
import { type Change, modeOf, parseChanges } from "../../../lib/git.ts";
import { isAtOrUnder } from "./disk.ts";
import { entryOf, isLarge } from "./large.ts";
import { type Checkpoint, isNeedless, type Skipped, type TreeRecord } from "./record.ts";
import { scan, type Viewer } from "./scan.ts";
import type { Store } from "./store.ts";

export interface CheckpointDiff {
  then: Checkpoint;
  now: TreeRecord;
  /** `before` is the checkpoint's. Where the two are the same, the permissions differ. */
  changes: Change[];
  /** What the user could miss, and was left out then or is now. */
  skipped: Skipped[];
}

type State = TreeRecord & Pick<Checkpoint, "rules">;

const isAmong = (skipped: readonly Skipped[]) => isAtOrUnder(skipped.map(({ path }) => path));

async function treeChanges(store: Store, then: TreeRecord, now: TreeRecord): Promise<Change[]> {
  if (then.tree === now.tree) return [];
  const args = ["diff-tree", "-r", "-z", "--no-renames", then.tree, now.tree];
  return parseChanges(toByteString((await store.git.run(args)).bytes));
}

/** A file that is large on one side is absent from that side's tree. */
function withLarge(changes: Change[], then: TreeRecord, now: TreeRecord): Change[] {
  const all = new Map(changes.map((it) => [it.path, it]));
  for (const [side, { large }] of [["before", then], ["after", now]] as const) {
    for (const it of large) {
      all.set(it.path, { ...all.get(it.path), path: it.path, [side]: entryOf(it) });
    }
  }
  return [...all.values()].filter(({ before, after }) => before !== after);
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

/** Those of `paths` that the rules of a checkpoint of format 1 kept out of it. */
async function ignoredBy(store: Store, rules: Bytes, paths: Bytes[]): Promise<Set<Bytes>> {
  const git = store.withScratchIndex(store.inProject([]));
  const after = `100644 ${await git.line(["hash-object", "--stdin"], "")}`;
  await git.stage(paths.map((path) => ({ path, after })));
  Deno.writeFileSync(store.path("rules"), fromByteString(rules));
  return new Set(await git.fields(["ls-files", "-ciz", `--exclude-from=${store.path("rules")}`]));
}

/** With the files that only seem deleted, because the user would miss them and they cannot be stored. */
async function allChanges(store: Store, then: State, now: TreeRecord): Promise<Change[]> {
  const content = withLarge(await treeChanges(store, then, now), then, now);
  const created = content.filter(({ before }) => !before).map(({ path }) => path);
  const ignored = then.rules === undefined
    ? undefined
    : await ignoredBy(store, then.rules, created);
  // What was left out may have been there all along, so it is not new.
  const [wasSkipped, isLeftOut] = [isAmong(then.skipped), isAmong(now.skipped.filter(isNeedless))];
  return [...content, ...await modeChanges(store, then, now, content)]
    .filter(({ path, before }) => !isLeftOut(path) && (before || !wasSkipped(path)))
    .filter(({ path }) => !ignored?.has(path))
    .sort((a, b) => a.path < b.path ? -1 : 1);
}

/** Without the files that only seem deleted. */
export function certainChanges({ changes, now }: { changes: Change[]; now: TreeRecord }): Change[] {
  const isSkipped = isAmong(now.skipped);
  return changes.filter(({ path }) => !isSkipped(path));
}

export async function pathsChanged(store: Store, then: State, now: TreeRecord): Promise<Bytes[]> {
  return certainChanges({ changes: await allChanges(store, then, now), now }).map((it) => it.path);
}

export async function compare(viewer: Viewer, then: Checkpoint): Promise<CheckpointDiff> {
  const now = await scan(viewer, then.settings, then);
  const missed = [...then.skipped, ...now.skipped].filter((it) => !isNeedless(it));
  const skipped = [...new Map(missed.map((it) => [it.path, it])).values()];
  const changes = (await allChanges(viewer.store, then, now))
    .filter(({ path, after }) => !after || !viewer.scope.isHidden(path));
  return { then, now, changes, skipped };
}

export const involvesLarge = ({ before, after }: Change): boolean =>
  isLarge(before) || isLarge(after);

/** Git's own output, in the form that `flags` ask for. Large files are not in it. */
export async function patch(
  store: Store,
  since: CheckpointDiff,
  flags: string[],
): Promise<Uint8Array> {
  const { tree } = since.then;
  const now = await store.edited(tree, certainChanges(since).filter((it) => !involvesLarge(it)));
  const args = ["diff-tree", "-r", "--no-ext-diff", "--no-textconv", ...flags, tree, now];
  return (await store.git.run(args, undefined, Infinity)).bytes;
}
