/** The routes and rules that turn every connection in a namespace with no uplink towards the relay. */

import { parseRange } from "../../../lib/address.ts";
import { isNamed, type Route, routeAddress } from "./routes.ts";
import { DNS_PORT, FIRST_RELAY_PORT, RELAY_PORTS } from "../link/protocol.ts";

/** With nothing but 127.0.0.1 and ::1, getaddrinfo can conclude that there is no network. */
const OWN = { v4: "192.0.0.8", v6: "100::8" };

/** For `ip -batch`: every address is this machine's, so that there is a route to divert. */
export function divertRoutes(hasIpv6: boolean): string {
  const commands = (own: string, all: string) =>
    `address replace ${own} dev lo\nroute replace local ${all} dev lo table main\n`;
  return commands(OWN.v4, "0.0.0.0/0") + (hasIpv6 ? commands(OWN.v6, "::/0") : "");
}

const ADDRESSES = 65536 / RELAY_PORTS;

function numbered(count: number, element: (index: number) => string): string {
  return `{ ${Array.from({ length: count }, (_, index) => element(index)).join(", ")} }`;
}

/**
 * nft 1.1 will not compute an address from a port, so it is looked up. The maps must stay small: in a
 * user namespace, nft 1.0 cannot send more than 208 KB at once.
 */
export function divertMaps(): Record<"relay4" | "relay6", string[]> {
  const map = (type: string, address: (low: number) => string) => [
    `type inet_service : ${type}`,
    `elements = ${numbered(ADDRESSES, (low) => `${low} : ${address(low)}`)}`,
  ];
  return {
    relay4: map("ipv4_addr", (low) => `127.77.${low >> 8}.${low & 255}`),
    relay6: map("ipv6_addr", (low) => `fd4d:${low.toString(16)}::`),
  };
}

const toRelay = (map: string): string =>
  `to tcp dport & ${ADDRESSES - 1} map @${map} : tcp dport & ${65536 - ADDRESSES} map ${
    numbered(RELAY_PORTS, (high) => `${high * ADDRESSES} : ${FIRST_RELAY_PORT + high}`)
  }`;

/** What the client asks for, in nft's words, and the address by which the gateway knows that. */
function matchesOf(routed: readonly Route[]): { to: string; port: string; as: string }[] {
  return routed.flatMap(({ host, ports }, index) => {
    const as = routeAddress(index);
    if (isNamed(host)) return [{ to: as, port: "meta l4proto tcp", as }];
    const to = parseRange(host === "localhost" ? "127.0.0.1" : host)!.text;
    return ports.map((port) => ({ to, port: `tcp dport ${port}`, as }));
  });
}

/** The rules that lead the routed hosts to the relay: for a filter, and for each kind of translation. */
export function routeRules(routed: readonly Route[]): Record<"accept" | "dnat" | "snat", string[]> {
  const all = matchesOf(routed);
  const original = (port: string) =>
    port.replace("tcp dport", "meta l4proto tcp ct original proto-dst");
  return {
    accept: all.filter(({ to }) => !to.startsWith("127.")).map(({ to, port }) =>
      `ip daddr ${to} ${port} accept`
    ),
    dnat: all.map(({ to, port }) => `ip daddr ${to} ${port} dnat ip ${toRelay("relay4")}`),
    snat: all.map(({ to, port, as }) =>
      `ct status dnat ct original ip daddr ${to} ${original(port)} snat ip to ${as}`
    ),
  };
}

export const DNAT_HOOK = "type nat hook output priority -100; policy accept;";
export const SNAT_HOOK = "type nat hook postrouting priority 100; policy accept;";

/**
 * A socket's original destination is out of Deno's reach, so the rules write it where it is not.
 * The port's high six bits choose one of the relay's ports, and its low ten go into the relay's
 * address: the last two bytes of 127.77.0.0, or the second group of fd4d::. The address becomes the
 * client's: by the route for IPv4, by snat for IPv6.
 */
export const divertChains = (routed: readonly Route[]): Record<string, string[]> => ({
  divert: [
    DNAT_HOOK,
    ...routeRules(routed).dnat,
    `meta nfproto ipv4 udp dport 53 dnat ip to 127.0.0.1:${DNS_PORT}`,
    `meta nfproto ipv6 udp dport 53 dnat ip6 to [::1]:${DNS_PORT}`,
    `ip daddr { 127.0.0.0/8, ${OWN.v4} } tcp dport != 53 return`,
    `ip6 daddr { ::1, ${OWN.v6} } tcp dport != 53 return`,
    `meta nfproto ipv4 meta l4proto tcp dnat ip ${toRelay("relay4")}`,
    `meta nfproto ipv6 meta l4proto tcp dnat ip6 ${toRelay("relay6")}`,
  ],
  name_destination: [
    SNAT_HOOK,
    ...routeRules(routed).snat,
    "ct status dnat ip6 daddr fd4d::/16 snat ip6 to ct original ip6 daddr",
  ],
  // UDP and ICMP are refused at once, so that QUIC falls back to TCP without a wait.
  output: [
    "type filter hook output priority 0; policy accept;",
    "ct status dnat accept",
    "ct direction reply accept",
    `ip daddr { 127.0.0.0/8, ${OWN.v4} } accept`,
    `ip6 daddr { ::1, ${OWN.v6} } accept`,
    "reject with icmpx admin-prohibited",
  ],
});

/** Reads back what the rules wrote. Whoever connects to the relay directly can claim anything. */
export function originalDestination(
  local: { hostname: string; port: number },
  remote: string,
): { address: string; port: number } | undefined {
  const v4 = /^(?:::ffff:)?127\.77\.(\d+)\.(\d+)$/.exec(local.hostname);
  const v6 = /^fd4d(?::([\da-f]+))?::$/.exec(local.hostname);
  const low = v4 ? Number(v4[1]) << 8 | Number(v4[2]) : v6 ? parseInt(v6[1] ?? "0", 16) : Infinity;
  const port = low < ADDRESSES && (local.port - FIRST_RELAY_PORT) * ADDRESSES + low;
  return port ? { address: remote.replace(/^::ffff:(?=.*\.)/, ""), port } : undefined;
}
