/** What a command asks of the supervisor about the network. */

import { CHECK, type Health, type SupervisorCall } from "../sandbox/supervisor_calls.ts";
import type { Access, RunningContainer } from "../engine/sidecar.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { type NetworkPlan, UPLINK } from "./slices.ts";
import type { Port } from "../config/schema/network_rules.ts";
import type { Firewall } from "./rules/firewall.ts";
import type { Unbound } from "./gateway/protocol.ts";
import type { Keys } from "./keys/keys.ts";
import type { Uplink } from "./rules/ruleset.ts";

/** The namespace that the companion joins: the holder's or, with no network, the sandbox's own. */
export interface NetworkNamespace {
  target: RunningContainer;
  access: Access;
  uplink?: Uplink;
}

/** Only while it runs. */
export function namespaceOf(sandbox: Sandbox): NetworkNamespace {
  const { main, holder, access } = sandbox.record.running!;
  return { target: holder ?? main, access, uplink: sandbox.read(UPLINK) };
}

/** Where the engine starts the companion, it is a container of this name. */
export const companionName = ({ record }: Sandbox): string => `${record.containers.main}-link`;

/** The network's part of the answer to a check. */
export interface NetworkHealth extends Health {
  /** Absent without a firewall. */
  firewall?: "loaded" | "missing" | { unreadable: string };
  isCarrying: boolean;
  /** The hash of each key that it holds. */
  keys: Record<string, string>;
  unbound: Unbound[];
  /** The ports of the commands that are running. */
  borrowed: Port[];
}

export const CHECK_NETWORK = CHECK as SupervisorCall<object, NetworkHealth>;

export interface Application {
  namespace: NetworkNamespace;
  plan: NetworkPlan;
  /** These join those that are held. */
  keys: Keys;
  /** For the gateway. */
  env: Record<string, string>;
}

export interface Applied {
  firewall?: Firewall;
  routers: string[];
  unbound: Unbound[];
}

/** Puts a network plan in force. */
export const APPLY: SupervisorCall<Application, Applied> = { name: "apply" };

/** The containers are about to stop. */
export const UNLINK: SupervisorCall<object, void> = { name: "unlink" };

/** Forwards ports for as long as the connection stays open. */
export const FORWARD: SupervisorCall<{ ports: Port[] }, Unbound[]> = { name: "forward" };
