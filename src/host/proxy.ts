import type { Host } from "./user.ts";

/**
 * The variable that names the host's proxy for a scheme, in curl's order. We speak no SOCKS,
 * and pass over one unless HTTPS_PROXY itself names it.
 */
export function proxyVariable(
  env: Host["env"],
  scheme: "http" | "https",
): { name: string; value: string } | undefined {
  const name = [`${scheme}_proxy`, `${scheme.toUpperCase()}_PROXY`, "all_proxy", "ALL_PROXY"]
    .find((it) => env[it] && (/^https/i.test(it) || !/^socks/i.test(env[it])));
  return name === undefined ? undefined : { name, value: env[name]! };
}
