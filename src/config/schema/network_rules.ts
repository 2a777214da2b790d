/** The grammars of `lan-access`, `allow`, `deny` and `ports`. Each parser throws its reason. */

import { parseRange, type Range } from "../../../lib/address.ts";

export const HOST_TOKEN = "${sandbox:HOST_IP}";

export interface LanRule {
  to: Range | "host" | "anywhere";
  /** Absent means every protocol. */
  protocol?: "tcp" | "udp";
  port?: number;
}

export interface PolicyRule {
  /** A name, a pattern with `*`, an address or a CIDR. */
  host: string;
  port?: number;
}

export interface Port {
  port: number;
  "host-port": number;
  "host-ip"?: string;
  protocol: "tcp" | "udp";
}

function parsePortNumber(text: string): number {
  const port = Number(text);
  if (/^\d{1,5}$/.test(text) && port >= 1 && port <= 65535) return port;
  throw new Error(`the port must be from 1 to 65535, not "${text}"`);
}

/** Splits off a port. An IPv6 address has one only if it stands in brackets. */
function splitPort(text: string): [host: string, port?: string] {
  const match = /^\[([^\]]*:[^\]]*)\](?::(.*))?$/s.exec(text) ?? /^([^:]*):([^:]*)$/.exec(text);
  return match ? [match[1]!, match[2]] : [text];
}

export function parseLanRule(text: string): LanRule {
  if (text === "*") return { to: "anywhere" };
  const [, scheme, rest = ""] = /^(?:([^:/]*):\/\/)?(.*)$/s.exec(text)!;
  const named = scheme?.toLowerCase();
  if (named !== undefined && named !== "tcp" && named !== "udp" && named !== "*") {
    throw new Error("the scheme must be tcp://, udp:// or *://");
  }
  const token = /^(?:\$\{(?:sandbox|alca):HOST_IP\}|host\.docker\.internal)(?::(.*))?$/s.exec(rest);
  const [address, portText] = token ? ["", token[1]] : splitPort(rest);
  const to = token ? "host" : parseRange(address);
  if (!to) {
    throw new Error(
      `expected an IP address, a CIDR or ${HOST_TOKEN}, as in "tcp://192.168.1.20:5432"`,
    );
  }
  const port = portText === undefined || portText === "*" ? undefined : parsePortNumber(portText);
  const protocol = named === "*" ? undefined : named ?? (port === undefined ? undefined : "tcp");
  return { to, protocol, port };
}

/** A denial that the kernel can decide: by address or port. Names need the gateway. */
export function isKernelRule({ host }: PolicyRule): boolean {
  return host === "*" || parseRange(host) !== undefined;
}

/** A rule cannot tell one page of a host from another, so the path is not just dropped. */
function refuseUrl(text: string): void {
  const host = /^[a-z+]+:\/\/(?:[^/@]*@)?([^/?#]+)/i.exec(text) ??
    /^([\w*.-]*[a-z](?::\d+)?)\//i.exec(text);
  if (host) {
    throw new Error(`a rule is for a whole host, with no scheme or path; write "${host[1]}"`);
  }
}

export function parsePolicyHost(text: string): string {
  refuseUrl(text);
  const range = parseRange(text);
  if (range) return range.text;
  const name = text.toLowerCase().replace(/\.$/, "");
  const isName = name.length <= 253 && name.split(".").every((part) => /^[\w*-]{1,63}$/.test(part));
  if (isName && !/^[\d.]+$/.test(name)) return name;
  throw new Error('expected a name, a pattern such as "*.example.org", an IP address or a CIDR');
}

export function parsePolicyRule(text: string): PolicyRule {
  const [host, port] = splitPort(text);
  refuseUrl(text);
  return {
    host: parsePolicyHost(host),
    ...(port === undefined ? {} : { port: parsePortNumber(port) }),
  };
}

export function parseBindAddress(text: string): string {
  const range = parseRange(text.replace(/^\[(.*)\]$/, "$1"));
  if (range && !text.includes("/")) return range.text;
  throw new Error(`"${text}" is not an IP address`);
}

/** What a port listens on unless it names an address. */
export const LOOPBACK = "127.0.0.1";
/** Stands for all of the host's addresses, in both families. Such a port has no `host-ip`. */
export const EVERY_ADDRESS = "*";

export function hostIpOf(address: string): Pick<Port, "host-ip"> {
  return address === EVERY_ADDRESS ? {} : { "host-ip": parseBindAddress(address) };
}

export function parsePort(text: string, usualAddress: string = LOOPBACK): Port {
  const match = /^(?:(?:(\[.*\]|[^:]*):)?([^:/]*):)?([^:/]*)(?:\/(tcp|udp))?$/i.exec(text);
  if (!match) throw new Error("expected [HOST_IP:][HOST_PORT:]PORT[/tcp|/udp]");
  const [, address, hostPort, port = "", protocol] = match;
  return {
    port: parsePortNumber(port),
    "host-port": parsePortNumber(hostPort ?? port),
    ...hostIpOf(address || usualAddress),
    protocol: protocol?.toLowerCase() === "udp" ? "udp" : "tcp",
  };
}
