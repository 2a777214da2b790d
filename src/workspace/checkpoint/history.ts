/** Reads the runs in order, to tell whose a change is. All of it is under the store's lock. */

import type { Bytes } from "../../../lib/bytes.ts";
import { compare, pathsChanged } from "./compare.ts";
import type { Checkpoint, End, TreeRecord } from "./record.ts";
import type { Viewer } from "./scan.ts";
import type { Store } from "./store.ts";

/** Whether it is a shell that was opened beside an agent, whose changes it would be credited with. */
function isOnlooker(store: Store, run: Checkpoint, all: Checkpoint[]): boolean {
  const open = store.openIds();
  return run.command === "shell" &&
    all.some(({ id, command, undone, end }) =>
      id < run.id && command !== "shell" && !undone &&
      (open.includes(id) || !!end && end.at > run.takenAt)
    );
}

/** The newest first, with the undos among them. */
function runsIn(store: Store): Checkpoint[] {
  const all = [...store.all()];
  return all.filter((run) => !isOnlooker(store, run, all));
}

/** The last that changed something, or else the last. `hasChanged` is asked of one that goes on. */
export async function lastRunOf(
  store: Store,
  hasChanged: (run: Checkpoint) => Promise<boolean>,
): Promise<Checkpoint | undefined> {
  const runs = runsIn(store);
  for (const [index, run] of runs.entries()) {
    if (run.undone) continue;
    // Where no end was recorded, the next checkpoint stands in for it.
    const end = run.end ?? runs[index - 1];
    if (end && (await pathsChanged(store, run, end)).some((it) => !run.end?.later.includes(it))) {
      return run;
    }
    if ((!end || store.openIds().includes(run.id)) && await hasChanged(run)) return run;
  }
  return runs.find(({ undone }) => !undone);
}

/** What `diff` and `undo` go back to. */
export function lastRun(viewer: Viewer): Promise<Checkpoint | undefined> {
  return lastRunOf(viewer.store, async (run) => (await compare(viewer, run)).changes.length > 0);
}

/** The paths that have changed since `then` at a time when no run and no undo was under way. */
export async function changedByUser(
  store: Store,
  then: Checkpoint,
  now: TreeRecord,
): Promise<Set<Bytes>> {
  const paths: Bytes[][] = [];
  const open = store.openIds();
  let idleFrom: End | undefined;
  for (const run of [then, ...runsIn(store).filter(({ id }) => id > then.id).reverse()]) {
    if (idleFrom && idleFrom.at <= run.takenAt) {
      paths.push(await pathsChanged(store, idleFrom, run));
    }
    if (open.includes(run.id)) return new Set(paths.flat());
    paths.push(run.end?.later ?? []);
    if (!run.end || !idleFrom || run.end.at >= idleFrom.at) idleFrom = run.end;
  }
  if (idleFrom) paths.push(await pathsChanged(store, idleFrom, now));
  return new Set(paths.flat());
}
