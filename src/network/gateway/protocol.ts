/** What the supervisor asks of the gateway. */

import type { PolicyRule, Port } from "../../config/schema/network_rules.ts";
import type { Client } from "../link/protocol.ts";

/** With no bridge there is no real address for the host, so this one stands for its loopback. */
export const HOST_ADDRESS = "169.254.1.2";

/** In the sandbox's state folder. */
export const TRAFFIC_LOG = "network.jsonl";

export interface LabelledRule extends PolicyRule {
  /** How the log names it, such as `allow[2]`. */
  label: string;
}

/** What can change while the gateway runs. */
export interface Rules {
  /** In default mode the gateway is only a broker. */
  mode: "default" | "audit" | "filter";
  fallback: "allow" | "deny";
  allow: LabelledRule[];
  deny: LabelledRule[];
  lanAccess: string[];
  /** Closed as the LAN is: the host's routers, and the engine's own machines. */
  routers?: string[];
}

export interface Secret {
  name: string;
  upstream: string;
  standIn: string;
  value: string;
  /** A pattern for the only paths that it is good for. */
  paths?: string;
  /** Why it cannot be used just now. */
  refusal?: string;
}

/** A key goes into a header. */
export const isKey = (text: string): boolean => /^[ -~]+$/.test(text);

export interface LogSettings {
  path: string;
  session: string;
  container: string;
  isOutrig: boolean;
}

export interface Launch {
  /** The command that starts the companion. */
  companion: { argv: string[]; env?: Record<string, string> };
  /** A private folder for the link's socket. */
  sockets: string;
  /** The link's socket, if the companion can share one. */
  shared?: string;
  /** Where to listen for `net watch`. */
  watch: string;
  /** Where the supervisor answers for git. */
  git: string;
  log: LogSettings;
}

export interface GatewaySettings {
  rules: Rules;
  /** In the order of their ports. One whose key we do not hold is null. */
  secrets: (Secret | null)[];
  ports: Port[];
  clients?: Client[];
}

export interface Unbound {
  port: Port;
  why: string;
}

export type GatewayRequest =
  | { call: "launch"; launch: Launch }
  /** Gives the ports that it could not bind. */
  | { call: "configure"; settings: GatewaySettings }
  | { call: "load"; rules: string; routes?: string }
  | { call: "list" }
  /** Says whether it carries traffic. It fails if the link does not answer. */
  | { call: "ping" };
