/** What a command asks of the supervisor, over its socket. */

import type { Port } from "../config/schema/network_rules.ts";
import type { Firewall } from "../network/rules/firewall.ts";
import type { Unbound } from "../network/gateway/protocol.ts";
import type { Side } from "../workspace/copy/end.ts";
import type { Conflict } from "../workspace/copy/conflict.ts";
import type { RunRequest } from "../inside/request.ts";
import type { NetworkNamespace, NetworkPlan } from "./sandbox.ts";

/** The number is the protocol's. A supervisor that does not answer at this name is replaced. */
export const SOCKET = "supervisor-1.sock";

export const MAX_MESSAGE_BYTES = 64 * 1024 * 1024;

export interface Flush {
  /** Conflicts, by their paths on the host, to be settled for one side. */
  resolve?: { paths: string[]; winner: Side };
}

/** The error of a flush that came too late. */
export const STOPPED = "the sandbox has stopped";

/** Each is a line for people. */
export interface GitStatus {
  /** Why something stays on its side for now. The commits are on the host all the same. */
  waiting: string[];
  /** What the host does not have at all. */
  refused: string[];
  /** The refs on the host that hold what the agent rewound or deleted. */
  kept: string[];
  /** What has happened since the last flush. */
  news: string[];
}

export interface Flushed {
  conflicts: Conflict[];
  /** What never crosses in a filtered copy, and holds no work. */
  apart?: Conflict[];
  git?: GitStatus;
  /** Merges and the like that are under way inside. One in a volume outlasts the container. */
  unfinished?: { what: string; isInVolume: boolean }[];
  error?: string;
}

export interface Health {
  /** Of the executable that the supervisor was started from. */
  build: string;
  /** Whether all that the record says is in force. If not, the long way round finds out why. */
  isSound: boolean;
  /** Absent without a firewall. */
  firewall?: "loaded" | "missing" | { unreadable: string };
  isCarrying: boolean;
  /** The hash of each key that it holds. */
  keys: Record<string, string>;
  unbound: Unbound[];
  /** The ports of the commands that are running. */
  borrowed: Port[];
}

export interface Applied {
  firewall?: Firewall;
  routers: string[];
  unbound: Unbound[];
}

/** By name: what each request carries, and what it gives. */
export interface Calls {
  check: [unknown, Health];
  /** Puts a network plan in force. `keys` join those that are held; `env` is for the gateway. */
  apply: [
    {
      place: NetworkNamespace;
      plan: NetworkPlan;
      keys: Record<string, string>;
      env: Record<string, string>;
    },
    Applied,
  ];
  /** The containers are about to stop. */
  unlink: [unknown, void];
  /** Forwards ports for as long as this connection stays open. */
  forward: [{ ports: Port[] }, Unbound[]];
  flush: [Flush, Flushed];
  /** The connection carries the command's streams until the reply, which is its exit code. */
  run: [RunRequest, number | undefined];
}

export type Request = { [Name in keyof Calls]: { call: Name } & Calls[Name][0] }[keyof Calls];
