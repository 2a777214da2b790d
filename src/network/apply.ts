/** Has the supervisor put a network plan in force, and notes the result. */

import { Failure } from "../../lib/errors.ts";
import { warn } from "../../lib/report.ts";
import type { Config } from "../config/model.ts";
import type { Port } from "../config/schema/network_rules.ts";
import { formatPort } from "../config/schema/network_text.ts";
import type { Unbound } from "./gateway/protocol.ts";
import { heldSecrets, LIVE_PORTS, NETWORK, type NetworkPlan, UPLINK } from "./slices.ts";
import { type Keys, keysFor } from "./keys/keys.ts";
import { gatewayEnvironment, planNetwork } from "./plan.ts";
import { APPLY, namespaceOf, type NetworkNamespace } from "./calls.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { ask, isUp, supervisorPid } from "../sandbox/supervisor_client.ts";

/** A port that is taken is an error if it is among `needed`, and otherwise gets a notice. */
export function unboundNotices(unbound: readonly Unbound[], needed: readonly Port[]): string[] {
  return unbound.map(({ port, why }) => {
    const message = `cannot publish ${formatPort(port)}: ${why}`;
    const other = `${port["host-port"] % 55_000 + 10_000}:${port.port}`;
    if (needed.map(formatPort).includes(formatPort(port))) {
      throw new Failure(message, `Choose another port on this machine, as in ${other}.`);
    }
    return `${message}. \`sandbox port add ${other}\` takes another port of this machine.`;
  });
}

export function reportUnbound(unbound: readonly Unbound[], needed: readonly Port[]): void {
  unboundNotices(unbound, needed).forEach(warn);
}

async function applyPlan(
  sandbox: Sandbox,
  plan: NetworkPlan,
  keys: Keys,
  namespace: NetworkNamespace,
  keyHolder?: number,
): Promise<Unbound[]> {
  const env = gatewayEnvironment(sandbox.slot.host.env);
  const { firewall, routers, unbound } = await ask(sandbox.slot, APPLY, {
    namespace,
    plan,
    keys,
    env,
  });
  sandbox.set(UPLINK, namespace.uplink && { ...namespace.uplink, routers });
  sandbox.write(NETWORK, { plan, firewall, keyHolder: keyHolder ?? supervisorPid(sandbox.slot) });
  return unbound;
}

/** The caller holds the sandbox's lock. Gives the ports that could not be bound. */
export async function applyNetwork(
  sandbox: Sandbox,
  config: Config,
  namespace = namespaceOf(sandbox),
): Promise<Unbound[]> {
  const keys = await keysFor(config, sandbox.slot.host, heldSecrets(sandbox.slot));
  return await applyPlan(sandbox, planNetwork(config, sandbox), keys, namespace);
}

/** The same for the ports of `port add`. It reads no config, so it cannot put an unapproved one in force. */
export async function updateLivePorts(sandbox: Sandbox, livePorts: Port[]): Promise<Unbound[]> {
  const [network, before] = [sandbox.read(NETWORK), sandbox.read(LIVE_PORTS)];
  if (!network || !isUp(sandbox)) return (sandbox.write(LIVE_PORTS, livePorts), []);
  const { plan, keyHolder = 0 } = network;
  const ports = [...plan.ports.slice(0, plan.ports.length - before.length), ...livePorts];
  // It brings no key, so it must not claim that a new supervisor has them.
  const unbound = await applyPlan(sandbox, { ...plan, ports }, {}, namespaceOf(sandbox), keyHolder);
  sandbox.write(LIVE_PORTS, livePorts);
  return unbound;
}
