/** What the commands, the gateway and the relay agree on. */

import type { PolicyRule, Port } from "../../config/network_rules.ts";

/** Ports on the sandbox's loopback, where the relay listens. */
export const RELAY_PORT = 15001;
export const DNS_PORT = 15053;
export const FIRST_BROKER_PORT = 15100;

/** With no bridge there is no real address for the host, so this one stands for its loopback. */
export const HOST_ADDRESS = "169.254.1.2";

export const MAX_CONNECTIONS = 4096;
export const MAX_DNS_BYTES = 1024;

/** In the folder that the gateway and the relay share. Nothing else can reach it. */
export const SOCKETS = {
  gateway: "gateway",
  relay: "relay",
  broker: (index: number) => `broker-${index}`,
};

/** In the sandbox's state folder. */
export const FILES = {
  pid: "gateway.pid",
  rules: "gateway-rules.json",
  status: "gateway-status.json",
  log: "network.jsonl",
};

/** The first frame on each connection from the relay: "KIND ADDRESS PORT SOURCE-PORT". */
export type Kind = "tcp" | "udp" | "tether";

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
}

export interface Secret {
  name: string;
  upstream: string;
  standIn: string;
  value: string;
}

/** What it is started with, on its standard input, since this holds the keys. */
export interface Launch {
  folder: string;
  sockets: string;
  /** Identifies all that is here, the keys too, without showing them. */
  stamp: string;
  secrets: Secret[];
  ports: Port[];
  log: { session: string; container: string; isOutrig: boolean };
}

export interface GatewayStatus {
  pid: number;
  sockets: string;
  launch: string;
  /** The hash of the rules in force. */
  rules: string;
  hasRelay: boolean;
  error?: string;
}
