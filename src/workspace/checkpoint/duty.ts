/** The supervisor notices the end of a run that has no command of ours left to do so. */

import { describeError } from "../../../lib/errors.ts";
import { sleep } from "../../../lib/time.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { Duty, Supervision } from "../../sandbox/supervision.ts";
import { storeFor } from "./store.ts";

const [TICK_MS, RETRY_MS] = [1000, 60_000];

async function keepWatching(supervision: Supervision, sandbox: Sandbox): Promise<void> {
  const [{ host }, store] = [sandbox.slot, await storeFor(sandbox)];
  for (; !supervision.ending.aborted; await sleep(TICK_MS)) {
    await supervision.whileDozing();
    try {
      if (!store.openIds().length || !await sandbox.hasProject()) continue;
      const { endAbandoned, noteAlive } = await import("./runs.ts");
      noteAlive(host, store);
      await endAbandoned(host, store);
    } catch (error) {
      supervision.log(`could not record the end of a run: ${describeError(error)}`);
      await sleep(RETRY_MS);
    }
  }
}

export const watchRuns = (supervision: Supervision): Duty => ({
  work(sandbox) {
    // Nothing waits for this: it can be cut off anywhere, and the next command does it again.
    if (!sandbox.isSnapshot) keepWatching(supervision, sandbox);
    return Promise.resolve();
  },
});
