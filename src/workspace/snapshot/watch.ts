/** Promotes commits as they are made, and tries again while something stands in the way. */

import { signal, start } from "../../../lib/process.ts";
import { sleep, Wakeup } from "../../../lib/time.ts";
import { isOid } from "../../../lib/git.ts";
import type { InnerRepository } from "../../git/inner_repository.ts";
import { promote } from "./promote.ts";
import type { Snapshot } from "./snapshot.ts";

const LOOK_MS = 1000;
const MAX_RETRY_MS = 120_000;

/** Some filesystems stamp files to the second only. */
function hasChanged(path: string, since: number): boolean {
  try {
    return Deno.lstatSync(path).ctime!.getTime() >= since - 1050;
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
    const signs = [settingsFile];
    const { pending } = await promote(snapshot, inner, { told, signs });
    failures = pending === 0 ? 0 : failures + 1;
    // A pass is dear and an obstacle may last for hours. A sign of change brings the next at once,
    // and since no list of signs is complete, so does a wait that doubles each time.
    const retry = Date.now() + Math.min(2 ** failures * 1000, MAX_RETRY_MS);
    const isDue = () => Date.now() > retry || signs.some((path) => hasChanged(path, began));
    while (!await wakeup.wait(failures ? LOOK_MS : undefined) && !isDue());
  }
  await following;
}
