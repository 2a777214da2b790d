/**
 * What crosses the link. The companion opens every stream, and begins it with an `Opening`. The
 * gateway's requests go the other way, on the one control stream.
 */

export const LINK_VERSION = 1;

/** Ports on the sandbox's loopback, where the companion listens. */
export const FIRST_RELAY_PORT = 15200;
export const RELAY_PORTS = 64;
export const DNS_PORT = 15053;

/** A program inside that has a listener of its own. */
export type Client = "git" | "gh";

export const MAX_CONNECTIONS = 4096;
export const MAX_DNS_BYTES = 1024;
export const MAX_OPENING_BYTES = 256;
export const MAX_CONTROL_BYTES = 16 * 1024 * 1024;

export type CompanionRequest =
  | { call: "hello" }
  /** Each of these two gives the kernel's listing. */
  | { call: "load"; rules: string; routes?: string }
  | { call: "list" }
  | { call: "listen"; isDiverted: boolean; brokers: number; clients: Client[] }
  /** Someone has come to a forwarded port. The companion opens a stream that bears `id`. */
  | { call: "deliver"; id: string; port: number; protocol: "tcp" | "udp" };

export type Opening<Address = string> =
  | { kind: "connection"; address: Address; port: number; sourcePort: number }
  | { kind: "query"; sourcePort: number }
  | { kind: "broker"; index: number }
  | { kind: "git" }
  | { kind: "gh" }
  | { kind: "delivery"; id: string };
