/** Has the supervisor put a network plan in force, and notes the result. */

import { endDaemon } from "../../lib/daemon.ts";
import { Failure } from "../../lib/errors.ts";
import { remove } from "../../lib/files.ts";
import { isLocked } from "../../lib/lock.ts";
import { warn } from "../../lib/report.ts";
import type { Config } from "../config/model.ts";
import type { Port } from "../config/schema/network_rules.ts";
import { formatPort } from "../config/schema/network_text.ts";
import type { Unbound } from "./gateway/protocol.ts";
import { heldSecrets, keysFor } from "./keys/keys.ts";
import { gatewayEnvironment, planNetwork } from "./plan.ts";
import type { NetworkNamespace, NetworkPlan, Running, Sandbox, Slot } from "../sandbox/sandbox.ts";
import { ask, isUp, supervisorPid } from "../sandbox/supervisor_client.ts";

/** The first release's gateway was a daemon of its own, with these files. */
const OLD_FILES = ["gateway.pid", "gateway-rules.json", "gateway-status.json", "asks"] as const;

export async function endOldGateway(slot: Slot): Promise<void> {
  await endDaemon(slot.path(OLD_FILES[0]));
  OLD_FILES.forEach((name) => remove(slot.path(name)));
}

/** Whether a running agent may depend on keys that this terminal lacks. */
export function areKeysInUse(slot: Slot): boolean {
  return heldSecrets(slot).length > 0 || isLocked(slot.path(OLD_FILES[0]));
}

/** A port that is taken is an error if it is among `needed`, and otherwise a warning. */
export function reportUnbound(unbound: readonly Unbound[], needed: readonly Port[]): void {
  for (const { port, why } of unbound) {
    const message = `cannot publish ${formatPort(port)}: ${why}`;
    const other = `${port["host-port"] % 55_000 + 10_000}:${port.port}`;
    if (needed.map(formatPort).includes(formatPort(port))) {
      throw new Failure(message, `Choose another port on this machine, as in ${other}.`);
    }
    warn(`${message}. \`sandbox port add ${other}\` takes another port of this machine.`);
  }
}

type Outcome = [Pick<Running, "firewall" | "network" | "keyHolder">, Unbound[]];

async function applyPlan(
  { slot, record }: Sandbox,
  plan: NetworkPlan,
  keys: Record<string, string>,
  place: NetworkNamespace,
): Promise<Outcome> {
  await endOldGateway(slot);
  const env = gatewayEnvironment(slot.host.env);
  const { firewall, routers, unbound } = await ask(slot, "apply", { place, plan, keys, env });
  if (record.uplink) record.uplink.routers = routers;
  const loaded = firewall && { ...firewall, policy: plan.firewall! };
  return [{ firewall: loaded, network: plan, keyHolder: supervisorPid(slot) }, unbound];
}

/** The caller holds the sandbox's lock, and stores the result. */
export async function applyNetwork(
  sandbox: Sandbox,
  config: Config,
  place: NetworkNamespace,
): Promise<Outcome> {
  const { slot, record } = sandbox;
  return applyPlan(
    sandbox,
    planNetwork(config, record),
    await keysFor(config, slot),
    place,
  );
}

/** For a sandbox that runs. Gives the ports that could not be bound. */
export async function updateNetwork(sandbox: Sandbox, config: Config): Promise<Unbound[]> {
  sandbox.update({});
  const [applied, unbound] = await applyNetwork(sandbox, config, sandbox.place);
  sandbox.update({ running: { ...sandbox.record.running!, ...applied } });
  return unbound;
}

/** The same for the ports of `port add`. It reads no config, so it cannot put an unapproved one in force. */
export async function updateLivePorts(sandbox: Sandbox, livePorts: Port[]): Promise<Unbound[]> {
  const { running, livePorts: before = [] } = sandbox.record;
  if (!running || !isUp(sandbox)) return (sandbox.update({ livePorts }), []);
  if (!running.network) {
    throw new Failure(
      "an older release started this sandbox",
      `Run \`${sandbox.command("up")}\`, which takes it over as it is, and try again.`,
    );
  }
  const configured = running.network.ports.slice(0, running.network.ports.length - before.length);
  const [applied, unbound] = await applyPlan(
    sandbox,
    {
      ...running.network,
      ports: [...configured, ...livePorts],
    },
    {},
    sandbox.place,
  );
  // It brings no key, so it must not claim that a new supervisor has them.
  sandbox.update({ livePorts, running: { ...running, ...applied, keyHolder: running.keyHolder } });
  return unbound;
}
