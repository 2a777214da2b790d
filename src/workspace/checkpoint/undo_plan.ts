/** Works out what an undo would change. Under the store's lock. */

import type { Bytes } from "../../../lib/bytes.ts";
import { type Change, foldersAbove } from "../../../lib/git.ts";
import { type CheckpointDiff, compare } from "./compare.ts";
import { contentsOf, inspect, isAtOrUnder } from "./disk.ts";
import { isIntact, isLarge } from "./large.ts";
import type { Checkpoint } from "./record.ts";
import type { Viewer } from "./scan.ts";
import { sortOut, type Staying } from "./staying.ts";

export interface UndoPlan extends CheckpointDiff {
  /** Those that stay as they are, since something of which we have no copy is in the way. */
  blocked: Bytes[];
  /** Large files that were written in place, and so in the checkpoint too. */
  spoiled: Bytes[];
  staying: Staying[];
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

/**
 * A folder names what is in it only if it is gone. Otherwise `undo .` would take the user's own edits
 * along with the rest.
 */
async function namedBy(root: string, paths: Bytes[]): Promise<(path: Bytes) => boolean> {
  const onDisk = await inspect(root, paths.filter(Boolean));
  const isUnderGone = isAtOrUnder(paths.filter((path) => path && !onDisk.has(path)));
  return (path) => paths.includes(path) || isUnderGone(path);
}

async function planFor(
  viewer: Viewer,
  target: Checkpoint,
  paths: Bytes[],
  isChosen = isAtOrUnder(paths.length ? paths : [""]),
): Promise<UndoPlan> {
  const { store } = viewer;
  const comparison = await compare(viewer, target);
  const isNamed = await namedBy(store.root, paths);
  // Only its own name asks for a file that the host would run.
  const isAskedFor = (path: Bytes) =>
    target.unreviewed.includes(path) ? paths.includes(path) : isNamed(path);
  const { going, staying } = await sortOut(viewer, comparison, isAskedFor);
  const spoiled: Bytes[] = [];
  const wanted = new Set(going.filter((it) => isLarge(it.before)).map(({ path }) => path));
  for (const file of target.large.filter(({ path }) => wanted.has(path) && isChosen(path))) {
    if (!await isIntact(store, file)) spoiled.push(file.path);
  }
  const changes = select(going.filter(({ path }) => !spoiled.includes(path)), isChosen);
  const blocked = await blockedPaths(store.root, changes);
  return {
    ...comparison,
    changes: changes.filter(({ path }) => !blocked.has(path)),
    blocked: [...blocked],
    spoiled,
    staying: staying.filter(({ path }) => isChosen(path)),
  };
}

/** Goes back to `target` at these paths, or with none at all of them. */
export function planReturn(viewer: Viewer, target: Checkpoint, paths: Bytes[]): Promise<UndoPlan> {
  return planFor(viewer, target, paths);
}

/**
 * With no paths, an undo reverses the one before it, if there has been one since `checkpoint`.
 * Paths go back to the checkpoint. If they are there already, the undo that did that is reversed.
 */
export async function planUndo(
  viewer: Viewer,
  checkpoint: Checkpoint,
  paths: Bytes[],
): Promise<UndoPlan> {
  const isChosen = isAtOrUnder(paths.length ? paths : [""]);
  const undo = viewer.store.all()
    .find(({ id, undone }) => id > checkpoint.id && undone?.some(isChosen));
  if (!undo || paths.length) {
    const plan = await planReturn(viewer, checkpoint, paths);
    if (!undo || plan.changes.length || plan.blocked.length || plan.spoiled.length) return plan;
  }
  const undone = new Set(undo.undone);
  return await planFor(viewer, undo, paths, (path) => undone.has(path) && isChosen(path));
}
