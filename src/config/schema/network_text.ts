/** Rules and ports as text. Apart from their parsers, whose address library a warm `run` need not load. */

import type { PolicyRule, Port } from "./network_rules.ts";

const bracketed = (host: string): string => host.includes(":") ? `[${host}]` : host;

export function formatPolicyRule({ host, port }: PolicyRule): string {
  return port === undefined ? host : `${bracketed(host)}:${port}`;
}

/** The form that the engines' `--publish` takes. */
export function formatPort(port: Port): string {
  const address = port["host-ip"] ? `${bracketed(port["host-ip"])}:` : "";
  return `${address}${port["host-port"]}:${port.port}/${port.protocol}`;
}
