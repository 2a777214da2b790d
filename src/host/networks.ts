/** The host's own addresses and resolvers. A laptop's changes, so this is read anew each time. */

import { isLoopback, parseRange, parseRanges, type Range } from "../../lib/address.ts";
import { readText } from "../../lib/files.ts";

export interface HostNetworks {
  /** The host's addresses, and the prefixes that they lie in. */
  onLink: Range[];
  addresses: Range[];
  resolvers: Range[];
}

export function nameservers(resolvConf: string): Range[] {
  const found = resolvConf.matchAll(/^\s*nameserver\s+([\da-f:.]+)/gim);
  return parseRanges([...found].map((match) => match[1]!));
}

/** DHCPv6 hands out a /128, but the neighbours are in the /64 around it all the same. */
function onLinkPrefix(cidr: string): Range | undefined {
  const [address = "", bits] = cidr.split("/");
  return parseRange(address.includes(":") ? `${address}/${Math.min(Number(bits), 64)}` : cidr);
}

const readNetworks = () => ({
  cidrs: Deno.networkInterfaces().map(({ cidr }) => cidr),
  resolvConf: readText("/etc/resolv.conf") ?? "",
});

export function hostNetworks({ cidrs, resolvConf } = readNetworks()): HostNetworks {
  return {
    onLink: cidrs.flatMap((cidr) => onLinkPrefix(cidr) ?? []),
    addresses: parseRanges(cidrs.map((cidr) => cidr.split("/")[0]!)),
    resolvers: nameservers(resolvConf),
  };
}

/** Whether names are resolved by a stub on loopback, which a default bridge cannot reach. */
export function usesLocalResolver({ resolvers }: HostNetworks): boolean {
  return resolvers.some(isLoopback);
}
