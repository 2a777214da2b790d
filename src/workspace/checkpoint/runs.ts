/**
 * A run is a command with a checkpoint before it, and a record of the files at its end. What changes
 * between runs is the user's. Until a run has ended it has a file in `open/`, which its command locks.
 */

import { harmless } from "../../../lib/errors.ts";
import { ifPresent, ifReadable, lstat, remove } from "../../../lib/files.ts";
import { isLocked, lock } from "../../../lib/lock.ts";
import { readStored, writeStored } from "../../../lib/stored.ts";
import type { Host } from "../../host/user.ts";
import { DetachedRun } from "../../provision/detached/run.ts";
import { type Sandbox, Slot } from "../../sandbox/sandbox.ts";
import { isUp } from "../../sandbox/supervisor_client.ts";
import { hasMirrors } from "../copy/slices.ts";
import { pathsChanged } from "./compare.ts";
import { inspect, namingIn } from "./disk.ts";
import type { Checkpoint, TreeRecord } from "./record.ts";
import { headOf } from "./repository.ts";
import { scan, type Viewer } from "./scan.ts";
import { scopeOf } from "./scope.ts";
import type { Store } from "./store.ts";
import * as v from "valibot";

const OPEN_RUN = v.object({
  sandbox: v.optional(v.string()),
  /** The folder of a detached command's session. */
  session: v.optional(v.string()),
  /** When the command ended, if it has left the look at the files to the supervisor. */
  endedAt: v.optional(v.number()),
});
type OpenRun = v.InferOutput<typeof OPEN_RUN>;

const FORMAT = { version: 1, shape: OPEN_RUN, remedy: "Remove it." };

/** A supervisor renews the time of an open run's file each second. The command may outlive the last. */
const UNSEEN_MS = 3000;

/** That of some 25,000 files. A look at more would keep the user waiting when a command ends. */
const MAX_INDEX_BYTES = 2_000_000;

const fileOf = (store: Store, id: number): string => store.path(`open/${id}`);

/** For the run of one sandbox, or else with what any of the project's sandboxes hides. */
export function viewerOf(host: Host, store: Store, sandbox?: Sandbox): Viewer {
  const all = Slot.all(host).flatMap((slot) => slot.loadIfReadable() ?? [])
    .filter((it) => it.record.project === store.root && !it.isSnapshot);
  return { host, store, scope: scopeOf(store, sandbox ? [sandbox] : all, all) };
}

const contentOf = ({ tree, modes, large, skipped }: TreeRecord): string =>
  JSON.stringify([tree, modes, large, skipped]);

/** Under the store's lock. With `endedAt`, that was some time ago. */
async function recordEnd(viewer: Viewer, id: number, endedAt?: number): Promise<void> {
  const { store } = viewer;
  const checkpoint = store.read(id);
  if (checkpoint) {
    const at = new Date(endedAt ?? Date.now()).toISOString();
    const files = await scan(viewer, checkpoint.settings);
    const changed = endedAt ? await pathsChanged(store, checkpoint, files) : [];
    const onDisk = await inspect(store.root, changed);
    const later = changed.filter((path) => onDisk.get(path)?.changedAt! > endedAt!);
    store.save({ ...checkpoint, end: { ...files, at, later } }, id);
  }
  remove(fileOf(store, id));
}

export interface Run extends Disposable {
  checkpoint: Checkpoint;
  /** Once the command's edits have all reached the project. */
  end(): Promise<void>;
  /** From now on it lasts as long as the session in this folder. */
  detach(session: string): void;
}

/** If the result is disposed without an `end`, as by a kill, `endAbandoned` sees to that. */
export async function beginRun(
  look: () => Viewer,
  command: string,
  sandbox?: string,
): Promise<Run> {
  const viewer = look();
  const { host, store } = viewer;
  await endAbandoned(host, store);
  using _ = await store.lock();
  const [settings, takenAt] = [namingIn(store.root), new Date().toISOString()];
  const [files, head] = await Promise.all([scan(viewer, settings), headOf(host, store.root)]);
  const last = store.all().next().value;
  // Runs that changed nothing must not push older checkpoints out.
  const isRepeat = last?.end && !last.undone &&
    [last, last.end].every((it) => contentOf(it) === contentOf(files));
  const content = { ...files, takenAt, settings, command, head };
  const checkpoint = store.save(content, isRepeat ? last.id : undefined);
  const path = fileOf(store, checkpoint.id);
  writeStored(path, FORMAT, { sandbox });
  const held = new DisposableStack();
  held.use(await lock(path));
  return {
    checkpoint,
    async end() {
      if (sandbox && lstat(store.path("git/index"))?.size! > MAX_INDEX_BYTES) {
        writeStored(path, FORMAT, { sandbox, endedAt: Date.now() });
        return;
      }
      using _ = await store.lock();
      await recordEnd(look(), checkpoint.id);
    },
    detach: (session) => writeStored(path, FORMAT, { sandbox, session }),
    [Symbol.dispose]: () => held.dispose(),
  };
}

interface Abandoned {
  id: number;
  sandbox?: Sandbox;
  endedAt: number;
}

/** Nothing while its command goes on. */
function asAbandoned(host: Host, store: Store, id: number): Abandoned | undefined {
  const path = fileOf(store, id);
  const lastSeen = isLocked(path) ? undefined : lstat(path)?.mtime;
  if (!lastSeen) return undefined;
  const open: OpenRun = ifReadable(() => readStored(path, FORMAT)) ?? {};
  const sandbox = open.sandbox ? new Slot(host, open.sandbox).loadIfReadable() : undefined;
  if (open.endedAt) return { id, sandbox, endedAt: open.endedAt };
  const isRunning = !!sandbox && isUp(sandbox);
  // In a list, so that a session that cannot be read differs from one that has yet to end.
  const session = open.session && ifReadable(() => [new DetachedRun(host, open.session!).ending]);
  const ending = session ? session[0] : undefined;
  if (session && !ending && isRunning) return undefined;
  const endedAt = ending?.at && ending.how !== "lost"
    ? Date.parse(ending.at)
    : lastSeen.getTime() + UNSEEN_MS;
  // A filtered copy's edits arrive after the command has ended.
  const mayTrail = isRunning && hasMirrors(sandbox);
  return { id, sandbox, endedAt: mayTrail ? Date.now() : Math.min(endedAt, Date.now()) };
}

/** Ends the runs whose commands have gone without doing so, or were detached and have finished. */
export async function endAbandoned(host: Host, store: Store): Promise<void> {
  for (const id of store.openIds()) {
    const sandbox = asAbandoned(host, store, id)?.sandbox;
    if (sandbox && isUp(sandbox) && hasMirrors(sandbox)) {
      await (await import("../sync/flush.ts")).flush(sandbox)
        .catch(harmless("what arrives later counts as the user's, and stays"));
    }
    if (!asAbandoned(host, store, id)) continue;
    using _ = await store.lock();
    const run = asAbandoned(host, store, id);
    if (run) await recordEnd(viewerOf(host, store, run.sandbox), id, run.endedAt);
  }
}

/** Leaves word that the runs which go on still do, in case the machine goes down. */
export function noteAlive(host: Host, store: Store): void {
  const now = new Date();
  for (const id of store.openIds().filter((id) => !asAbandoned(host, store, id))) {
    ifPresent(() => Deno.utimeSync(fileOf(store, id), now, now));
  }
}
