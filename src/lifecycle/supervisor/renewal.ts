/** After an upgrade, a running sandbox still has the supervisor of the earlier release. */

import { warn } from "../../../lib/report.ts";
import { buildId } from "../../../lib/self.ts";
import { runningCommands } from "../../inside/running.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { endSupervisor, isUp, tryConnecting } from "../../sandbox/supervisor_client.ts";
import type { Health } from "../../sandbox/supervisor_calls.ts";

let hasWarned = false;

/** Ends it, unless a command depends on it. The next request starts another. Says whether it did. */
export async function renewSupervisor(sandbox: Sandbox): Promise<boolean> {
  using channel = isUp(sandbox) ? await tryConnecting(sandbox.slot) : undefined;
  // One that does not answer is replaced by whoever needs it.
  const health = await channel?.ask<Health>({ call: "check" }).catch(() => undefined);
  if (!health || health.build === buildId()) return false;
  if (!(await runningCommands(sandbox)).length) {
    await endSupervisor(sandbox.slot);
    return true;
  }
  if (!hasWarned) {
    warn("the earlier release of sandbox looks after this one until its commands have ended.");
  }
  hasWarned = true;
  return false;
}
