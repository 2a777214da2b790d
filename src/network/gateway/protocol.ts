/** What the supervisor asks of the gateway. */

import type { PolicyRule, Port, RequestRule } from "../../config/schema/network_rules.ts";
import type { Client } from "../link/protocol.ts";
import type { Route } from "../rules/routes.ts";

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
  /** In default mode the gateway gets only what is `routed` to it. */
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
  /** What the sandbox has in its place. An answer that repeats the key gets the first. */
  standIns: string[];
  /** Absent while there is none, and for a server that needs none. */
  value?: string;
  /** One more header in which it is swapped. */
  header?: string;
  /** The only requests that it is good for, and those of them that it is not. */
  allow?: RequestRule[];
  except?: RequestRule[];
  /** With this, such as "Bearer", it goes with each of those requests, whatever the client sends. */
  scheme?: string;
  /** The host may have replaced it a moment ago. */
  isRenewed?: boolean;
  /** Why it cannot be used just now. */
  refusal?: { status: number; text: string };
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
  /** The file of the sandbox's certificate authority. */
  authority: string;
  log: LogSettings;
}

export interface GatewaySettings {
  rules: Rules;
  /** In the order of their ports. One that has gone is null. */
  secrets: (Secret | null)[];
  routed: Route[];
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
