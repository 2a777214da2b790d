/** The grammars of `lan-access`, `allow`, `deny` and `ports`. Each parser throws its reason. */

import { parseRange, type Range } from "../../../lib/address.ts";
import { isAmbiguous, normalPath } from "../../../lib/url_path.ts";

export const HOST_TOKEN = "${sandbox:HOST_IP}";

export interface LanRule {
  /** With "localhost", that port inside leads to the same on the host's loopback. */
  to: Range | "host" | "localhost" | "anywhere";
  /** Absent means every protocol. */
  protocol?: "tcp" | "udp";
  port?: number;
}

export interface RequestRule {
  /** Absent means every method. GET stands for HEAD too. */
  method?: string;
  /** A pattern with `*`. */
  path: string;
}

/** With a `path` it is for some requests, and otherwise for the whole host. */
export interface PolicyRule extends Partial<RequestRule> {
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
  if (address.toLowerCase() === "localhost") {
    if (named === "udp" || !portText) {
      throw new Error('localhost needs a TCP port, as in "localhost:5432"');
    }
    return { to: "localhost", protocol: "tcp", port: parsePortNumber(portText) };
  }
  const to = token ? "host" : parseRange(address);
  if (!to) {
    throw new Error(
      `expected localhost:PORT, an IP address, a CIDR or ${HOST_TOKEN}, as in "tcp://192.168.1.20:5432"`,
    );
  }
  const port = portText === undefined || portText === "*" ? undefined : parsePortNumber(portText);
  const protocol = named === "*" ? undefined : named ?? (port === undefined ? undefined : "tcp");
  return { to, protocol, port };
}

/** A denial that the kernel can decide: by address or port. Names need the gateway. */
export function isKernelRule({ host, path }: PolicyRule): boolean {
  return !path && (host === "*" || parseRange(host) !== undefined);
}

function refuseUrl(text: string): void {
  const [, host, path = ""] = /^[a-z+]+:\/\/(?:[^/@]*@)?([^/?#]+)([^?#]*)/i.exec(text) ?? [];
  if (!host) return;
  const narrower = path.length > 1 ? `, or "GET ${host}${path}" for that path alone` : "";
  throw new Error(`a rule has no scheme; write "${host}"${narrower}`);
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

const METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
const MAX_PATH = 1024;

/** Nothing for `*`. */
export function parseMethod(text: string): string | undefined {
  if (text === "*") return undefined;
  if (METHODS.includes(text.toUpperCase())) return text.toUpperCase();
  throw new Error(`the method must be * or one of ${METHODS.join(", ")}, not "${text}"`);
}

export function parsePathPattern(text: string): string {
  if (text.length > MAX_PATH) throw new Error(`the path is longer than ${MAX_PATH} characters`);
  if (/[?#]/.test(text)) throw new Error("a rule sees only the path, so leave out the ? or #");
  if (!/^\/[^\s\p{Cc}]*$/u.test(text)) {
    throw new Error("the path must start with /, and have no space");
  }
  const path = normalPath(text);
  if (isAmbiguous(path)) throw new Error("no request with that path is let through");
  return path;
}

/** Splits `[METHOD ]HOST[/PATH]`. A method with no path is for every path. */
function splitRequest(text: string): [host: string, request?: RequestRule] {
  const [, verb, rest = ""] = /^(?:([a-z*,]+)\s+)?(.*)$/is.exec(text)!;
  refuseUrl(rest);
  // Without a method, what follows an address and a slash is the length of a CIDR.
  const cut = !verb && /^([\d.]+|\[?[\da-f]*:[\da-f.]*:[\da-f:.]*)\//i.test(rest)
    ? -1
    : rest.indexOf("/");
  if (!verb && cut < 0) return [rest];
  const method = verb && parseMethod(verb);
  const [host, path] = cut < 0 ? [rest, "/*"] : [rest.slice(0, cut), rest.slice(cut)];
  return [host, { ...method && { method }, path: parsePathPattern(path) }];
}

export function parsePolicyRule(text: string): PolicyRule {
  const [place, request] = splitRequest(text);
  const [host, port] = splitPort(place);
  return {
    host: parsePolicyHost(host),
    ...(port === undefined ? {} : { port: parsePortNumber(port) }),
    ...request,
  };
}

/** For a secret, whose host goes without saying. */
export function parseRequestRule(text: string): RequestRule & { host?: string } {
  const [host, request] = splitRequest(text);
  if (!request) throw new Error('expected a method and a path, as in "GET /v1/*"');
  return host ? { ...request, host: parsePolicyHost(splitPort(host)[0]) } : request;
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
