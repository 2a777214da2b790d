/** The way in for every command. A sandbox that proves sound is used without one call to the engine. */

import type { Config } from "../config/model.ts";
import { flush } from "./flush.ts";
import { isGatewayCurrent } from "./gateway.ts";
import { followLogins, wantedLogins } from "./logins.ts";
import { look } from "./observe.ts";
import { basisOf, rulesFor, type StartRequest } from "./request.ts";
import type { Sandbox } from "./sandbox.ts";
import { drift } from "./shape.ts";

async function matches(sandbox: Sandbox, config: Config): Promise<boolean> {
  const { record } = sandbox;
  const { firewall, basis } = record.running!;
  return basis === basisOf(config) && !(await drift(record, config)).length &&
    `${record.logins}` === `${wantedLogins(config)}` &&
    await isGatewayCurrent(sandbox, config) &&
    JSON.stringify(record.promotion) === JSON.stringify(config.promotion) &&
    firewall?.rules === (firewall && (await rulesFor(sandbox, config)).rules);
}

async function flushed(sandbox: Sandbox): Promise<Sandbox> {
  followLogins(sandbox);
  await flush(sandbox);
  return sandbox;
}

export async function ensureReady(
  request: StartRequest,
  seen = look(request.slot),
): Promise<Sandbox> {
  const { config } = request.resolved;
  if (
    seen?.sandbox.record.running && !request.rebuild && await matches(seen.sandbox, config) &&
    await seen.isSound
  ) {
    return flushed(seen.sandbox);
  }
  return flushed(await (await import("./bring_up.ts")).bringUp(request));
}
