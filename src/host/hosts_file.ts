/** The names that only the host's /etc/hosts knows. */

import { smallText } from "../../lib/files.ts";

const MAX_NAMES = 500;

/** Every system's own lines, and the names by which the engines lead to the host. */
const USUAL = /^(localhost|ip6-|broadcasthost|host\.(docker|containers)\.internal$)/;

/** A list that blocks hosts by sending them to 0.0.0.0 is left out. */
export function hostsEntries(
  text: string = smallText("/etc/hosts"),
): [address: string, name: string][] {
  return text.split("\n").flatMap((line) => {
    const [address = "", ...names] = line.replace(/#.*/, "").trim().split(/\s+/);
    const isUseful = /^[\da-f:.]+$/i.test(address) &&
      !/^(0\.0\.0\.0|::|127\.0\.1\.1)$/.test(address);
    // The machine's own name is often on the line of localhost.
    return names.includes("localhost")
      ? []
      : names.filter((name) => isUseful && /^[\w.-]{1,253}$/.test(name) && !USUAL.test(name))
        .map((name): [string, string] => [address, name]);
  }).slice(0, MAX_NAMES);
}
