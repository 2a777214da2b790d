/** The way in for every command. A sandbox that proves sound is used without one call to the engine. */

import type { Config } from "../config/model.ts";
import { hostNetworks } from "../host/networks.ts";
import { ruleset } from "../network/rules.ts";
import { flush } from "./flush.ts";
import { isGatewayCurrent } from "./gateway.ts";
import { basisOf, policyOf, type StartRequest } from "./request.ts";
import type { Sandbox } from "./sandbox.ts";
import { drift } from "./shape.ts";

async function matches(sandbox: Sandbox, config: Config): Promise<boolean> {
  const { record } = sandbox;
  const { firewall, basis } = record.running!;
  return basis === basisOf(config) && !(await drift(record, config)).length &&
    await isGatewayCurrent(sandbox, config) &&
    JSON.stringify(record.promotion) === JSON.stringify(config.promotion) &&
    firewall?.rules === (firewall && ruleset(policyOf(config), record.uplink!, hostNetworks()));
}

export async function ensureReady(
  request: StartRequest,
  seen?: { sandbox: Sandbox; isSound: Promise<boolean> },
): Promise<Sandbox> {
  const { config } = request.resolved;
  if (
    seen?.sandbox.record.running && !request.rebuild && await matches(seen.sandbox, config) &&
    await seen.isSound
  ) {
    await flush(seen.sandbox);
    return seen.sandbox;
  }
  return await (await import("./bring_up.ts")).bringUp(request);
}
