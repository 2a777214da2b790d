/** Promotes commits as they are made, and tries again while something stands in the way. */

import { changedAt } from "../../../lib/files.ts";
import { sleep, Wakeup } from "../../../lib/time.ts";
import { repositoryAt } from "../../git/layout.ts";
import { watchedPaths } from "../../git/watched_paths.ts";
import { InnerWatcher } from "../../git/watcher.ts";
import type { InnerRepository } from "../../git/inner_repository.ts";
import { promote } from "./promote.ts";
import type { Snapshot } from "./snapshot.ts";

const LOOK_MS = 1000;
const MAX_RETRY_MS = 120_000;
/** Some filesystems stamp files to the second only. */
const STAMP_SLACK_MS = 1050;

/** Calls back with each tip of main. The agent can kill the watcher, so it is started again. */
async function follow(
  inner: InnerRepository,
  ending: AbortSignal,
  onTip: (tip: string | undefined) => void,
): Promise<void> {
  while (!ending.aborted) {
    using watcher = await InnerWatcher.start(inner.runner, inner.worktree);
    const stop = () => watcher[Symbol.dispose]();
    ending.addEventListener("abort", stop);
    if (ending.aborted) return;
    for await (const tip of watcher.tips()) onTip(tip);
    ending.removeEventListener("abort", stop);
    if (!ending.aborted) await sleep(1000);
  }
}

/** `open` gives the snapshot with the settings that `settingsFile` has now, or nothing once it is gone. */
export async function promoteUntil(
  ending: AbortSignal,
  inner: InnerRepository,
  open: () => Snapshot | undefined,
  settingsFile: string,
): Promise<void> {
  const wakeup = new Wakeup();
  let tip: string | undefined;
  ending.addEventListener("abort", () => wakeup.signal());
  const following = follow(inner, ending, (seen) => {
    tip = seen;
    wakeup.signal();
  });
  let failures = 0;
  await wakeup.wait();
  for (let snapshot; !ending.aborted && (snapshot = open());) {
    const began = Date.now();
    const told = tip;
    tip = undefined;
    const watched = [settingsFile];
    const { pending } = await promote(snapshot, inner, { told, obstructions: watched });
    failures = pending === 0 ? 0 : failures + 1;
    if (failures) watched.push(...watchedPaths(repositoryAt(snapshot.settings.root)));
    // A pass is dear and an obstacle may last for hours. A change of a watched path brings the next
    // at once, and since no list of them is complete, so does a wait that doubles each time.
    const retry = Date.now() + Math.min(2 ** failures * 1000, MAX_RETRY_MS);
    const isDue = () =>
      Date.now() > retry || watched.some((path) => changedAt(path) >= began - STAMP_SLACK_MS);
    while (!await wakeup.wait(failures ? LOOK_MS : undefined) && !isDue());
  }
  await following;
}
