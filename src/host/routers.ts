/** The host's routers. One may lie outside the host's own prefix, and is on the LAN all the same. */

import { parseRanges } from "../../lib/address.ts";
import { attempt } from "../../lib/process.ts";
import { lines } from "../../lib/text.ts";

export const ROUTE_TABLES = ["/proc/net/route", "/proc/net/ipv6_route"];

/** The next hops in the text of Linux's routing tables, or of macOS's `netstat -rn`. */
export function parseRouters(text: string): string[] {
  const hops = lines(text).map((line) => {
    const [, second = "", third = "", , fifth = ""] = line.split(/\s+/);
    if (/^[\da-f]{32}$/.test(fifth)) return fifth.match(/.{4}/g)!.join(":");
    if (!/^[\dA-F]{8}$/.test(third)) return second;
    return third.match(/../g)!.reverse().map((byte) => parseInt(byte, 16)).join(".");
  });
  const found = parseRanges(hops).map(({ text }) => text);
  return [...new Set(found)].filter((it) => it !== "0.0.0.0" && it !== "::").sort();
}

export async function readRouters(): Promise<string[]> {
  // Without IPv6 there is no second table, and `cat` fails after printing the first.
  const argv = Deno.build.os === "linux" ? ["cat", ...ROUTE_TABLES] : ["netstat", "-rn"];
  return parseRouters((await attempt(argv)).stdout);
}
