/** IP ranges in one canonical spelling, so that what was checked is what goes into a rule. */

import ipaddr from "ipaddr.js";

export interface Range {
  family: 4 | 6;
  /** The network address, with `/bits` unless the range is a single address. */
  text: string;
}

/** Reads an address or a CIDR. Shorthands such as `10.1` and `010.0.0.1` are not addresses here. */
export function parseRange(text: string): Range | undefined {
  const [, host = "", length] = /^([\da-f:.]+)(?:\/(\d{1,3}))?$/i.exec(text) ?? [];
  const isV6 = host.includes(":");
  if (!(isV6 ? ipaddr.IPv6.isValid(host) : ipaddr.IPv4.isValidFourPartDecimal(host))) return;
  const full = isV6 ? 128 : 32;
  const bits = Number(length ?? full);
  if (bits > full) return;
  const network = (isV6 ? ipaddr.IPv6 : ipaddr.IPv4).networkAddressFromCIDR(`${host}/${bits}`);
  // The kernel sends to ::ffff:a.b.c.d as IPv4, so only an IPv4 rule would ever see it.
  if (network instanceof ipaddr.IPv6 && network.isIPv4MappedAddress() && bits >= 96) {
    return parseRange(`${network.toIPv4Address()}/${bits - 96}`);
  }
  return { family: isV6 ? 6 : 4, text: bits === full ? `${network}` : `${network}/${bits}` };
}

function asCidr({ family, text }: Range): ReturnType<typeof ipaddr.parseCIDR> {
  return ipaddr.parseCIDR(text.includes("/") ? text : `${text}/${family === 4 ? 32 : 128}`);
}

export function covers(outer: Range, inner: Range): boolean {
  if (outer.family !== inner.family) return false;
  const [[network, bits], [address, innerBits]] = [asCidr(outer), asCidr(inner)];
  return bits <= innerBits && (address as ipaddr.IPv4).match(network as ipaddr.IPv4, bits);
}

/** The ranges among `texts`, skipping what is not one. */
export function parseRanges(texts: readonly string[]): Range[] {
  return texts.flatMap((text) => parseRange(text) ?? []);
}

export function isLoopback(range: Range): boolean {
  return parseRanges(["127.0.0.0/8", "::1"]).some((loopback) => covers(loopback, range));
}

/** The first address of a range. */
export function toNumber(range: Range): bigint {
  return asCidr(range)[0].toByteArray().reduce((number, byte) => number << 8n | BigInt(byte), 0n);
}
