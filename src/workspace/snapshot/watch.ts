/** Promotes commits as they are made, and tries again while something stands in the way. */

import { signal, start } from "../../../lib/process.ts";
import { Bell, sleep } from "../../../lib/time.ts";
import { type InnerRepository, isOid } from "./inner.ts";
import { promote } from "./promote.ts";
import type { Snapshot } from "./snapshot.ts";

const RETRY_MS = 120_000;

/** The kernel stamps files from a clock that lags a little. */
function hasChanged(path: string, since: number): boolean {
  try {
    return Deno.lstatSync(path).ctime!.getTime() >= since - 50;
  } catch {
    return false;
  }
}

/** Calls back with each line that the watcher inside prints. The agent can kill or flood it. */
async function follow(
  inner: InnerRepository,
  ending: AbortSignal,
  onTip: (tip: string | undefined) => void,
): Promise<void> {
  while (!ending.aborted) {
    const watcher = start(await inner.watchArgv(), {
      stdin: "piped",
      stdout: "piped",
      stderr: "null",
    });
    const stop = () => signal(watcher, "SIGKILL");
    ending.addEventListener("abort", stop);
    for await (const chunk of watcher.stdout) {
      const line = new TextDecoder().decode(chunk.subarray(-200)).trim().split("\n").at(-1)!;
      onTip(isOid(line) ? line : undefined);
      await sleep(100);
    }
    ending.removeEventListener("abort", stop);
    await Promise.allSettled([watcher.stdin.close(), watcher.status]);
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
  const bell = new Bell();
  let tip: string | undefined;
  ending.addEventListener("abort", () => bell.ring());
  const following = follow(inner, ending, (seen) => {
    tip = seen;
    bell.ring();
  });
  let errors = 0;
  await bell.wait();
  for (let snapshot; !ending.aborted && (snapshot = open());) {
    const began = Date.now();
    const told = tip;
    tip = undefined;
    const signs = [settingsFile];
    const { state, pending } = await promote(snapshot, inner, { told, signs });
    errors = state === "error" ? errors + 1 : 0;
    const pause = errors
      ? Math.min(2 ** errors, 60) * 1000
      : Math.max(1000, 2 * (Date.now() - began));
    // A pass is dear and an obstacle may last for hours, so only a sign of change brings the next.
    const isDue = () =>
      errors > 0 || Date.now() - began > RETRY_MS || signs.some((path) => hasChanged(path, began));
    while (!await bell.wait(pending === 0 ? undefined : pause) && !isDue());
  }
  await following;
}
