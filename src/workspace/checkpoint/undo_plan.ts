/** Works out what an undo would change. Under the store's lock. */

import type { Bytes } from "../../../lib/bytes.ts";
import { type Change, foldersAbove } from "../../../lib/git.ts";
import { type CheckpointDiff, compare, isAtOrUnder } from "./compare.ts";
import { contentsOf, inspect } from "./disk.ts";
import type { Checkpoint, Store } from "./store.ts";

export interface UndoPlan extends CheckpointDiff {
  /** Those that stay as they are, since something of which we have no copy is in the way. */
  blocked: Bytes[];
}

/** A file that has taken a folder's place must go for the folder to come back, and the reverse. */
function select(changes: Change[], isChosen: (path: Bytes) => boolean): Change[] {
  const restored = changes.filter((it) => it.before && isChosen(it.path)).map(({ path }) => path);
  const [above, isUnder] = [new Set(restored.flatMap(foldersAbove)), isAtOrUnder(restored)];
  return changes.filter(({ path, before }) =>
    isChosen(path) || !before && (above.has(path) || isUnder(path))
  );
}

async function blockedPaths(root: string, changes: Change[]): Promise<Set<Bytes>> {
  const stored = new Set(changes.filter(({ after }) => after).map(({ path }) => path));
  const absent = changes.filter(({ after }) => !after).map(({ path }) => path);
  const onDisk = await inspect(root, absent);
  const folders = absent.filter((path) => onDisk.get(path)?.kind === "folder");
  const unstored = (await contentsOf(root, folders)).filter((path) => !stored.has(path));
  const occupied = new Set(unstored.flatMap((path) => [path, ...foldersAbove(path)]));
  const isInTheWay = (path: Bytes) =>
    !stored.has(path) && !["folder", "special"].includes(onDisk.get(path)?.kind ?? "folder");
  return new Set(
    absent.filter((path) => occupied.has(path) || [...foldersAbove(path), path].some(isInTheWay)),
  );
}

async function planFor(
  store: Store,
  target: Checkpoint,
  isChosen: (path: Bytes) => boolean,
): Promise<UndoPlan> {
  const comparison = await compare(store, target);
  const changes = select(comparison.changes, isChosen);
  const blocked = await blockedPaths(store.root, changes);
  return {
    ...comparison,
    changes: changes.filter(({ path }) => !blocked.has(path)),
    blocked: [...blocked],
  };
}

/** Goes back to `target` at these paths, or with none at all of them. */
export function planReturn(store: Store, target: Checkpoint, paths: Bytes[]): Promise<UndoPlan> {
  return planFor(store, target, isAtOrUnder(paths.length ? paths : [""]));
}

/**
 * With no paths, an undo reverses the one before it, if there has been one since `checkpoint`.
 * Paths go back to the checkpoint. If they are there already, the undo that did that is reversed.
 */
export async function planUndo(
  store: Store,
  checkpoint: Checkpoint,
  paths: Bytes[],
): Promise<UndoPlan> {
  const isChosen = isAtOrUnder(paths.length ? paths : [""]);
  const undo = store.all().find(({ id, undone }) => id > checkpoint.id && undone?.some(isChosen));
  if (!undo || paths.length) {
    const plan = await planReturn(store, checkpoint, paths);
    if (!undo || plan.changes.length || plan.blocked.length) return plan;
  }
  const undone = new Set(undo.undone);
  return await planFor(store, undo, (path) => undone.has(path) && isChosen(path));
}
