/** The nft ruleset. Only parsed addresses and numbers ever reach its text. */

import { covers, isLoopback, parseRange, parseRanges, type Range } from "../../../lib/address.ts";
import {
  isKernelRule,
  type LanRule,
  parseLanRule,
  type PolicyRule,
  type Port,
} from "../../config/schema/network_rules.ts";
import type { HostNetworks } from "../../host/networks.ts";
import { TABLE } from "./firewall.ts";
import { divertChains, divertMaps, DNAT_HOOK, routeRules, SNAT_HOOK } from "./divert.ts";
import type { Route } from "./routes.ts";

export interface FirewallPolicy {
  lanAccess: string[];
  deny: PolicyRule[];
  ports: Port[];
  routed?: Route[];
}

/** What the engine set up inside the namespace. */
export interface Uplink {
  /** The address at which the host answers. */
  host?: string;
  /** No address of the engine's leads to the host, so the rules lead `host` to a real one. */
  isHostMadeUp?: boolean;
  /** The host's routers, when it was last looked at. */
  routers?: string[];
  /** Set where packets go out as they are, by a link of the host's that takes smaller ones than usual. */
  mtu?: number;
  /** Resolvers of the engine's own. */
  resolvers: string[];
  /** Ranges that lead to the host's loopback or to the engine's machines, whatever they look like. */
  aliases: string[];
  /** The engine could not list all of its own. */
  isPartlyKnown?: boolean;
  /** Whether the namespace has IPv6, if that is not as on the host. */
  hasIpv6?: boolean;
  /** There is no uplink at all, only the relay. */
  isDiverted?: boolean;
}

const CLOSED = [
  "0.0.0.0/8",
  "10.0.0.0/8",
  "100.64.0.0/10", // carrier-grade NAT, and Tailscale
  "127.0.0.0/8",
  "168.63.129.16", // Azure's host agent: a public address that is not on the internet
  "169.254.0.0/16", // link-local, and cloud metadata
  "172.16.0.0/12",
  "192.0.0.0/24",
  "192.168.0.0/16",
  "224.0.0.0/3", // multicast, reserved and broadcast
  "::/64",
  "64:ff9b:1::/48", // local NAT64
  "fc00::/7",
  "fe80::/9", // link-local and site-local
  "ff00::/8",
];

/** The LAN and the host, in every mode. */
export function closedRanges(
  { onLink }: Pick<HostNetworks, "onLink">,
  more: readonly Range[] = [],
): Range[] {
  const fixed = parseRanges(CLOSED);
  const own = [...onLink, ...more].filter((range) =>
    !fixed.some((closed) => covers(closed, range))
  );
  return [...fixed, ...own.sort((a, b) => a.text < b.text ? -1 : 1)];
}

/** Those of these addresses and ranges that are not closed on every machine anyway. */
export function beyondClosed(texts: readonly string[]): string[] {
  return closedRanges({ onLink: parseRanges(texts) }).slice(CLOSED.length).map(({ text }) => text);
}

const destination = ({ family, text }: Range): string =>
  `${family === 4 ? "ip" : "ip6"} daddr ${text}`;

function service({ protocol, port }: Pick<LanRule, "protocol" | "port">): string[] {
  if (port === undefined) return protocol ? [`meta l4proto ${protocol}`] : [];
  return [protocol ? `${protocol} dport ${port}` : `meta l4proto { tcp, udp } th dport ${port}`];
}

const rule = (to: Range | undefined, match: string[], verdict: string): string =>
  [...to ? [destination(to)] : [], ...match, verdict].join(" ");

function outputRules(policy: FirewallPolicy, uplink: Uplink, networks: HostNetworks): string[] {
  const host = parseRange(uplink.host ?? "");
  const lan = policy.lanAccess.map(parseLanRule);
  const toHost = lan.filter(({ to }) =>
    to === "host" || typeof to === "object" && to.text === host?.text
  );
  const resolvers = [...parseRanges(uplink.resolvers), ...networks.resolvers].filter((it) =>
    !isLoopback(it)
  );
  const closing = (range: Range) => rule(range, [], "goto refuse");
  return [
    ...resolvers.map((resolver) => rule(resolver, service({ port: 53 }), "accept")),
    ...policy.deny.filter(isKernelRule)
      .map(({ host, port }) => rule(parseRange(host), service({ port }), "goto refuse")),
    ...lan.some(({ to }) => to === "anywhere") ? [] : [
      ...host ? toHost.map((it) => rule(host, service(it), "accept")) : [],
      // Before the ranges below, so that opening 10.0.0.0/8 does not open the host's loopback.
      ...parseRanges(uplink.aliases).map(closing),
      ...lan.flatMap((it) => typeof it.to === "object" ? rule(it.to, service(it), "accept") : []),
      ...closedRanges(networks, parseRanges([uplink.host ?? "", ...uplink.routers ?? []])).map(
        closing,
      ),
    ],
  ];
}

function blocks(kind: "chain" | "map", named: Record<string, string[]>): string[] {
  return Object.entries(named).flatMap(([name, lines]) => [
    `  ${kind} ${name} {`,
    ...[...new Set(lines)].map((it) => `    ${it}`),
    "  }",
  ]);
}

/** One of the host's addresses that no network of the engine's own hides. */
function reachableAddress({ addresses }: HostNetworks, { aliases }: Uplink): Range | undefined {
  const hidden = parseRanges([...aliases, "127.0.0.0/8", "169.254.0.0/16", "172.17.0.0/16"]);
  return addresses.find((it) => it.family === 4 && !hidden.some((range) => covers(range, it)));
}

function defaultChains(
  policy: FirewallPolicy,
  uplink: Uplink,
  networks: HostNetworks,
): Record<string, string[]> {
  const discovery = "nd-router-solicit, nd-router-advert, nd-neighbor-solicit, nd-neighbor-advert";
  // Only replies pass on their state, so taking a rule away also cuts the connections it let out.
  const always = ["ct direction reply accept", `icmpv6 type { ${discovery} } accept`];
  const real = uplink.isHostMadeUp && reachableAddress(networks, uplink);
  const { accept, dnat, snat } = routeRules(policy.routed ?? []);
  // Where "too big" is dropped on the way, both ends must be told the size beforehand.
  const size = (uplink.mtu ?? 0) - 60;
  const clamp = (hook: string) => [
    `type filter hook ${hook} priority -200; policy accept;`,
    `${
      hook === "input" ? "iif" : "oif"
    } != "lo" tcp flags & syn == syn tcp option maxseg size > ${size} tcp option maxseg size set ${size}`,
  ];
  return {
    ...uplink.mtu && { size_in: clamp("input"), size_out: clamp("output") },
    ...dnat.length && { divert: [DNAT_HOOK, ...dnat], name_destination: [SNAT_HOOK, ...snat] },
    ...real && {
      to_host: [
        DNAT_HOOK,
        `ip daddr ${parseRange(uplink.host!)!.text} dnat ip to ${real.text}`,
      ],
    },
    refuse: ["meta l4proto tcp reject with tcp reset", "reject with icmpx admin-prohibited"],
    output: [
      // Before any translation, so that it judges the address that was asked for.
      "type filter hook output priority -150; policy accept;",
      'oif "lo" accept',
      ...always,
      ...accept,
      ...outputRules(policy, uplink, networks),
    ],
    // Other containers on the engine's bridge get no further than anyone else.
    input: [
      "type filter hook input priority 0; policy accept;",
      'iif "lo" accept',
      ...always,
      "ct state related accept",
      ...policy.ports.map((port) => rule(undefined, service(port), "accept")),
      "goto refuse",
    ],
  };
}

export function ruleset(policy: FirewallPolicy, uplink: Uplink, networks: HostNetworks): string {
  const { routed = [] } = policy;
  const chains = uplink.isDiverted ? divertChains(routed) : defaultChains(policy, uplink, networks);
  const maps = uplink.isDiverted ? divertMaps() : routed.length && { relay4: divertMaps().relay4 };
  return [
    // One transaction: there is no moment between the old rules and the new.
    `table ${TABLE}`,
    `delete table ${TABLE}`,
    `table ${TABLE} {`,
    ...blocks("map", maps || {}),
    ...blocks("chain", chains),
    "}\n",
  ].join("\n");
}
