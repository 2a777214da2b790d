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

/** The smallest packet size among the host's own ways out, such as a VPN's. */
export async function readMtu(): Promise<number | undefined> {
  const names = new Set(
    Deno.networkInterfaces().map(({ name }) => name).filter((it) =>
      !/^(lo|docker|br-|veth|podman|cni)/.test(it)
    ),
  );
  const { stdout } = await attempt([
    "cat",
    "/dev/null",
    ...[...names].map((it) => `/sys/class/net/${it}/mtu`),
  ]);
  const least = Math.min(...lines(stdout).map(Number).filter((it) => it >= 576));
  return least < 1500 ? least : undefined;
}

export async function readRouters(): Promise<string[]> {
  // Without IPv6 there is no second table, and `cat` fails after printing the first.
  const argv = Deno.build.os === "linux" ? ["cat", ...ROUTE_TABLES] : ["netstat", "-rn"];
  return parseRouters((await attempt(argv)).stdout);
}
