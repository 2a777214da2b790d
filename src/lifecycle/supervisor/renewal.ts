/** After an upgrade, a running sandbox still has the supervisor of the earlier release. */

import { warnOnce } from "../../sandbox/notices.ts";
import { buildId } from "../../../lib/self.ts";
import { runningCommands } from "../running.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { endSupervisor, isUp, tryConnecting } from "../../sandbox/supervisor_client.ts";
import { CHECK, type Health } from "../../sandbox/supervisor_calls.ts";
import { harmless } from "../../../lib/errors.ts";

/** Ends it, unless a command depends on it. The next request starts another.  */
export async function renewSupervisor(sandbox: Sandbox): Promise<void> {
  using channel = isUp(sandbox) ? await tryConnecting(sandbox.slot) : undefined;

  const health = await channel?.ask<Health>({ call: CHECK.name }).catch(
    harmless("whoever needs it replaces it"),
  );
  if (!health || health.build === buildId()) return;
  if (!(await runningCommands(sandbox)).length) return await endSupervisor(sandbox.slot);
  warnOnce(
    sandbox.slot,
    "the earlier release of sandbox looks after this one until its commands have ended.",
  );
}
