/** In the supervisor: answers for the network, follows the host, and mends the link. */

import { type Duty, type Supervision, TICK_MS } from "../sandbox/supervision.ts";
import { APPLY, FORWARD, namespaceOf, type NetworkHealth, UNLINK } from "./calls.ts";
import { Wakeup } from "../../lib/time.ts";
import { describeError, harmless } from "../../lib/errors.ts";
import { NETWORK, UPLINK } from "./slices.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { tryLock } from "../../lib/lock.ts";
import { Network } from "./upkeep.ts";
import { HiddenVariables } from "../sandbox/hidden_variables.ts";
import { hashesOf } from "./keys/keys.ts";

/** A laptop that joins another network has new neighbours to be closed. */
async function followHost(supervision: Supervision, network: Network): Promise<void> {
  if (!await network.isBehindHost()) return;
  using held = tryLock(supervision.slot.path("lock"));
  const sandbox = held && supervision.current();
  // With an engine that is out of reach, the link's own loop goes on trying.
  if (!sandbox || !sandbox.record.running!.access.isLocal && !network.isLinked) return;
  const stored = sandbox.read(NETWORK)!;
  if (await network.listing() !== stored.firewall!.listing) {
    throw new Error("its firewall rules were changed");
  }
  const { firewall, routers } = await network.followHost();
  if (firewall!.rules === stored.firewall!.rules) return;
  sandbox.set(UPLINK, { ...sandbox.read(UPLINK)!, routers });
  sandbox.write(NETWORK, { ...stored, firewall });
  supervision.log("loaded the rules for the host's new addresses");
}

/** A broken link closes nothing less: the rules stay, and the gateway's side is shut. */
async function keepLinked(
  supervision: Supervision,
  network: Network,
  sandbox: Sandbox,
  broken: Wakeup,
): Promise<void> {
  const { isLocal } = sandbox.record.running!.access;
  for (let failures = 0, turn = 1; !supervision.ending.aborted; turn++) {
    try {
      // Of a container on another kernel, only its engine can tell that it has stopped.
      if (!isLocal && (failures || turn % 6 === 0) && !await sandbox.isRunning()) {
        return supervision.end();
      }
      await network.keepLinked();
      if (failures) supervision.log("the link is back");
      failures = 0;
    } catch (error) {
      if (!failures++) supervision.log(`the link is down: ${describeError(error)}`);
    }
    await broken.wait(Math.min(failures ? 250 * 2 ** failures : Infinity, 5000));
    await supervision.whileDozing(30_000);
  }
}

async function check(network: Network, sandbox?: Sandbox): Promise<Omit<NetworkHealth, "build">> {
  const loaded = sandbox?.read(NETWORK)?.firewall;
  const [firewall, isCarrying = false, isBehind] = await Promise.all([
    loaded && network.listing().then(
      (listing) => listing === loaded.listing ? "loaded" as const : "missing" as const,
      (error) => ({ unreadable: describeError(error) }),
    ),
    network.keepLinked().then(
      (isCarrying) => isCarrying && network.hasAllKeys,
      harmless("the link's own loop logs that"),
    ),
    network.isBehindHost(),
    network.followKeys().catch(harmless("its own loop logs that")),
  ]);
  // A holder whose rules are not in the record has not been closed.
  const isClosed = sandbox?.record.containers.holder ? firewall === "loaded" : true;
  return {
    isSound: isClosed && isCarrying && !isBehind,
    firewall,
    isCarrying,
    keys: await hashesOf(network.keys),
    unbound: network.unbound,
    borrowed: [...network.borrowed].flat(),
  };
}

export function keepNetwork(supervision: Supervision, planned: Sandbox): Duty {
  const broken = new Wakeup();
  supervision.ending.addEventListener("abort", () => broken.signal());
  const network = new Network(planned, () => broken.signal(), supervision.shared(HiddenVariables));
  // One that starts while a command is still starting the containers finds them running only later.
  const resume = (sandbox = supervision.current()) => {
    const stored = sandbox?.read(NETWORK);
    if (stored) {
      network.resume(
        namespaceOf(sandbox!),
        stored.plan,
        stored.firewall,
        sandbox!.read(UPLINK)?.routers ?? [],
      );
    }
  };
  resume();
  supervision.answer(APPLY, (request) => network.apply(request));
  supervision.answer(UNLINK, () => network.end());
  supervision.answer(FORWARD, ({ ports }, hungUp) => network.borrow(ports, hungUp));
  // A stale key opens nothing, so it is no reason to stop the sandbox.
  const followKeys = () =>
    network.followKeys().catch((error) =>
      supervision.log(`could not follow a key: ${describeError(error)}`)
    );
  return {
    watch(sandbox) {
      resume(sandbox);
      // It may hang on an engine that is out of reach, so nothing waits for it.
      keepLinked(supervision, network, sandbox, broken);
      return [
        supervision.keepChecking(() => followHost(supervision, network), TICK_MS),
        supervision.keepChecking(followKeys, TICK_MS),
      ];
    },
    check: (sandbox) => (resume(sandbox), check(network, sandbox)),
    close: () => network.end(),
  };
}
