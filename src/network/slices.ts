/** A sandbox's network, as it is stored. None of it holds a key. */

import type { Sandbox, Slot } from "../sandbox/sandbox.ts";
import { TEXTS } from "../sandbox/record.ts";
import { type Slice, slice } from "../sandbox/slice.ts";
import { supervisorPid } from "../sandbox/supervisor_client.ts";
import type { Uplink } from "./rules/ruleset.ts";
import { PLANNED_SECRET } from "./keys/planned.ts";
import * as v from "valibot";

const text = v.string();
const flag = v.optional(v.boolean());
const rule = {
  host: text,
  port: v.optional(v.number()),
  method: v.optional(text),
  path: v.optional(text),
};
const RULES = v.array(v.object(rule));
const LABELLED_RULES = v.array(v.object({ ...rule, label: text }));
const PORT = v.object({
  port: v.number(),
  "host-port": v.number(),
  "host-ip": v.optional(text),
  protocol: v.picklist(["tcp", "udp"]),
});

/** All of a sandbox's network that can change while it runs. */
const PLAN = v.object({
  /** Absent without a network. */
  firewall: v.optional(
    v.object({
      lanAccess: TEXTS,
      deny: RULES,
      ports: v.array(PORT),
      routed: v.optional(v.array(v.object({ host: text, ports: v.array(v.number()) }))),
    }),
  ),
  rules: v.object({
    mode: v.picklist(["default", "audit", "filter"]),
    fallback: v.picklist(["allow", "deny"]),
    allow: LABELLED_RULES,
    deny: LABELLED_RULES,
    lanAccess: TEXTS,
  }),
  /** In the order of their ports. One that has gone keeps its place, with no upstream. */
  secrets: v.array(
    PLANNED_SECRET,
  ),
  /** Those that the gateway forwards. */
  ports: v.array(PORT),
  clients: v.optional(v.array(v.picklist(["git", "gh"]))),
});

export type NetworkPlan = v.InferOutput<typeof PLAN>;

/** The lines that /etc/hosts has been given. The engine may write that file anew at a start. */
export const ROUTED_NAMES = slice(
  "routedNames",
  "run",
  v.optional(v.array(v.tuple([text, text])), []),
);

export const NETWORK = slice(
  "network",
  "run",
  v.optional(v.object({
    plan: PLAN,
    firewall: v.optional(v.object({ rules: text, listing: text })),
    /** The supervisor that was given the keys. They end with it. */
    keyHolder: v.optional(v.number()),
  })),
);

export const UPLINK: Slice<Uplink | undefined> = slice(
  "uplink",
  "container",
  v.optional(v.object({
    host: v.optional(text),
    isHostMadeUp: flag,
    routers: v.optional(TEXTS),
    resolvers: TEXTS,
    aliases: TEXTS,
    isPartlyKnown: flag,
    hasIpv6: flag,
    isDiverted: flag,
  })),
);

/** What `net allow`, `net deny` and `net forget` have changed. `forgotten` are the config's own. */
const LIVE = v.object({ allow: RULES, deny: RULES, forgotten: RULES });

export type LiveRules = v.InferOutput<typeof LIVE>;

export const NO_LIVE_RULES: LiveRules = { allow: [], deny: [], forgotten: [] };

export const LIVE_RULES = slice("liveRules", "sandbox", v.optional(LIVE, NO_LIVE_RULES));

/** What `port add` has added. */
export const LIVE_PORTS = slice("livePorts", "sandbox", v.optional(v.array(PORT), []));

export function brokeredSecrets(sandbox?: Sandbox): NetworkPlan["secrets"] {
  return sandbox?.read(NETWORK)?.plan.secrets ?? [];
}

/** The secrets whose keys the supervisor holds. */
export function heldSecrets(slot: Slot): NetworkPlan["secrets"] {
  const pid = supervisorPid(slot);
  const network = pid === undefined ? undefined : slot.load()?.read(NETWORK);
  return network && network.keyHolder === pid
    ? network.plan.secrets.filter((it) => it.upstream)
    : [];
}
