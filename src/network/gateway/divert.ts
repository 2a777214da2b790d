/** The routes and rules that turn every connection in a namespace with no uplink towards the relay. */

import { DNS_PORT, RELAY_PORT } from "./protocol.ts";

/** With nothing but 127.0.0.1 and ::1, getaddrinfo can conclude that there is no network. */
const OWN = { v4: "192.0.0.8", v6: "100::8" };

/** For `ip -batch`: every address is this machine's, so that there is a route to divert. */
export function divertRoutes(hasIpv6: boolean): string {
  const commands = (own: string, all: string) =>
    `address replace ${own} dev lo\nroute replace local ${all} dev lo table main\n`;
  return commands(OWN.v4, "0.0.0.0/0") + (hasIpv6 ? commands(OWN.v6, "::/0") : "");
}

/**
 * A socket's original destination is out of Deno's reach, so the rules write it into addresses that
 * are not. The port goes into the relay's own address: the last two bytes of 127.77.0.0, or the
 * second group of fd4d::. The address becomes the client's: by the route for IPv4, by snat for IPv6.
 */
export const DIVERT_CHAINS: Record<string, string[]> = {
  divert: [
    "type nat hook output priority -100; policy accept;",
    `meta nfproto ipv4 udp dport 53 dnat ip to 127.0.0.1:${DNS_PORT}`,
    `meta nfproto ipv6 udp dport 53 dnat ip6 to [::1]:${DNS_PORT}`,
    `ip daddr { 127.0.0.0/8, ${OWN.v4} } tcp dport != 53 return`,
    `ip6 daddr { ::1, ${OWN.v6} } tcp dport != 53 return`,
    `meta nfproto ipv4 meta l4proto tcp dnat ip to @th,0,32 & 0xffff | 0x7f4d0000 : ${RELAY_PORT}`,
    `meta nfproto ipv6 meta l4proto tcp dnat ip6 to @th,0,128 & 0xffff${"0".repeat(24)} | 0xfd4d${
      "0".repeat(28)
    } : ${RELAY_PORT}`,
  ],
  name_destination: [
    "type nat hook postrouting priority 100; policy accept;",
    `ct status dnat meta nfproto ipv6 tcp dport ${RELAY_PORT} snat ip6 to ct original ip6 daddr`,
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
};

/** Reads back what the rules wrote. Whoever connects to the relay directly can claim anything. */
export function originalDestination(
  local: string,
  remote: string,
): { address: string; port: number } | undefined {
  const v4 = /^(?:::ffff:)?127\.77\.(\d+)\.(\d+)$/.exec(local);
  const v6 = /^fd4d:([\da-f]+)::$/.exec(local);
  const port = v4 ? Number(v4[1]) << 8 | Number(v4[2]) : v6 && parseInt(v6[1]!, 16);
  return port ? { address: remote.replace(/^::ffff:(?=.*\.)/, ""), port } : undefined;
}
