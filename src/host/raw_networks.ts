import { readText } from "../../lib/files.ts";

/** The host's networks as the system tells them. Comparing two of these is far quicker than parsing one. */
export function readNetworks(): { cidrs: string[]; resolvConf: string } {
  return {
    cidrs: Deno.networkInterfaces().map(({ cidr }) => cidr),
    resolvConf: readText("/etc/resolv.conf") ?? "",
  };
}
