/** Rules and ports as text. Apart from their parsers, whose address library a warm `run` need not load. */

import type { PolicyRule, Port } from "./network_rules.ts";

const bracketed = (host: string): string => host.includes(":") ? `[${host}]` : host;

export function formatPolicyRule({ host, port, method = "*", path }: PolicyRule): string {
  const place = port === undefined && !path ? host : `${bracketed(host)}${port ? `:${port}` : ""}`;
  return path ? `${method} ${place}${path}` : place;
}

/** The rule that is for this one request. A `*` in its path must not become a pattern. */
export function ruleForRequest(host: string, port: number, method: string, path: string): string {
  const known = /^(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS)$/.test(method) ? method : undefined;
  return formatPolicyRule({ host, port, method: known, path: path.replaceAll("*", "%2A") });
}

/** The ports that `lan-access` leads to the host's loopback. */
export function loopbackPorts(lanAccess: readonly string[]): number[] {
  return lanAccess.flatMap((it) =>
    /^(?:.*:\/\/)?localhost:(\d+)$/i.exec(it)?.slice(1).map(Number) ?? []
  );
}

/** The same as rules, which is how `net allow` and the gateway name them. */
export function loopbackRules(lanAccess: readonly string[]): PolicyRule[] {
  return loopbackPorts(lanAccess).map((port) => ({ host: "localhost", port }));
}

/** The form that the engines' `--publish` takes. */
export function formatPort(port: Port): string {
  const address = port["host-ip"] ? `${bracketed(port["host-ip"])}:` : "";
  return `${address}${port["host-port"]}:${port.port}/${port.protocol}`;
}
