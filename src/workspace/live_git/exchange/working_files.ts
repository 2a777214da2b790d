/**
 * In a filtered copy, files cross apart from git's state. HEAD and the index must never show on a side
 * before their files do: a `commit -a` there would undo a switch of branch. Nor is it safe the other
 * way round, so the index is locked while the files come, as in git's own checkout.
 */

import { toText } from "../../../../lib/bytes.ts";
import { join } from "node:path";
import { ifWeDie } from "../../../../lib/process.ts";
import { isSameJson } from "../../../../lib/json.ts";
import { sleep } from "../../../../lib/time.ts";
import { itemsOf } from "./merge.ts";
import type { Crossing } from "./crossing.ts";
import type { HostRepository } from "../../../git/host_repository.ts";
import type { Pair } from "./pair.ts";
import releaseIndex from "../../../git/release_index.sh" with { type: "text" };

export interface Arrival extends AsyncDisposable {
  /** The files that could not be brought. */
  late: string[];
}

/** Says whether there was one: a lock that a killed supervisor of this sandbox left. */
export async function clearOwnLocks(pair: Pair, host: HostRepository): Promise<boolean> {
  const released = await Promise.all([host, pair.inner].map((it) => it.releaseIndex(pair.id)));
  return released.includes(true);
}

const SECOND_LOOK_MS = 50;

/**
 * A checkout writes the index, lets go of its lock, and then moves HEAD. What is read in that moment
 * looks like a `git add` of every file, and would stand so on the other side for a whole pass.
 */
export async function isHalfCheckout(
  pair: Pair,
  host: HostRepository,
  { staging, moves, states }: Crossing,
): Promise<boolean> {
  if (!pair.bringFiles || moves.length || !staging.host.length && !staging.inner.length) {
    return false;
  }
  await sleep(SECOND_LOOK_MS);
  const [seen, now] = staging.inner.length
    ? [states.host, await host.read()]
    : [states.inner, await pair.inner.read()];
  return typeof now === "string" || !isSameJson([...itemsOf(seen)], [...itemsOf(now)]);
}

/** Brings the files of the entries that are about to cross. The locks last until it is disposed. */
export async function bringFilesOf(
  pair: Pair,
  host: HostRepository,
  { staging, replacesIndex }: Crossing,
): Promise<Arrival> {
  const { worktree, gitDir } = pair.repository;
  const paths = [...staging.host, ...staging.inner].map(({ path }) => join(worktree, toText(path)));
  await using locks = new AsyncDisposableStack();
  let locking: Promise<void> | undefined;
  const lock = async () => {
    if (staging.host.length) {
      locks.use(ifWeDie(["/bin/sh", "-c", `GIT_DIR=$0\n${releaseIndex}`, gitDir, pair.id]));
      locks.use(await host.lockIndex(pair.id));
    }
    if (staging.inner.length || replacesIndex) locks.use(await pair.inner.lockIndex(pair.id));
  };
  const late = pair.bringFiles && (paths.length || replacesIndex)
    ? await pair.bringFiles(replacesIndex ? "all" : paths, () => locking ??= lock())
    : [];
  const held = locks.move();
  // With no index inside to compare, we cannot tell which files are git's.
  return { late: replacesIndex ? [] : late, [Symbol.asyncDispose]: () => held.disposeAsync() };
}
