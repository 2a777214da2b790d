/** Where `--listen` listens, and whom it lets in. Whoever is let in can run commands in the sandbox. */

import { encode } from "../../lib/bytes.ts";
import { timingSafeEqual } from "node:crypto";
import { UsageError } from "../../lib/errors.ts";
import { resolve } from "node:path";

export const TOKEN_VARIABLE = "SANDBOX_MCP_TOKEN";
const MIN_TOKEN_LENGTH = 16;

export interface ListenPolicy {
  address: { path: string } | { hostname: string; port: number };
  token?: string;
  /** What a request may name as its Host, beside addresses and localhost. */
  names: readonly string[];
}

const isAddress = (hostname: string): boolean => /^(\d+(\.\d+){3}|\[.*\])$/.test(hostname);
const isLoopback = (hostname: string): boolean => /^(127(\.\d+){3}|\[?::1\]?)$/.test(hostname);

function parseAddress(text: string): ListenPolicy["address"] {
  if (/^unix:./.test(text)) return { path: resolve(text.slice(5)) };
  const [, host = "", port] = /^(.+):(\d{1,5})$/.exec(text) ?? [];
  const hostname = host === "localhost" ? "127.0.0.1" : URL.parse(`http://${host}`)?.hostname;
  // URL also reads "0" and "127.1" as addresses, and nobody means to open a port by those.
  if (hostname && isAddress(host === "localhost" ? hostname : host) && Number(port) < 65536) {
    return { hostname: hostname.replace(/^\[|\]$/g, ""), port: Number(port) };
  }
  throw new UsageError(`--listen takes IP:PORT, [IPv6]:PORT or unix:PATH, not "${text}"`);
}

export function planAdmission(
  listen: string,
  token: string | undefined,
  names: string[] = [],
): ListenPolicy {
  const address = parseAddress(listen);
  const isOpen = "hostname" in address && !isLoopback(address.hostname);
  if (token === undefined ? isOpen : token.length < MIN_TOKEN_LENGTH || !/^[!-~]+$/.test(token)) {
    throw new UsageError(
      token === undefined
        ? `other machines could run commands through ${listen}, so it needs a token`
        : `${TOKEN_VARIABLE} must be ${MIN_TOKEN_LENGTH} or more ASCII characters, with no spaces`,
      `Set ${TOKEN_VARIABLE}, for example to what \`openssl rand -hex 24\` prints. ` +
        'Clients send it as "Authorization: Bearer TOKEN".',
    );
  }
  return { address, token, names: names.map((name) => name.toLowerCase()) };
}

function isSame(given: string, wanted: string): boolean {
  const [a, b] = [given, wanted].map((text) => encode(text));
  return a!.length === b!.length && timingSafeEqual(a!, b!);
}

/** The status and the reason, for a request that may not pass. */
export function refusal(
  headers: Headers,
  { address, token, names }: ListenPolicy,
): [status: number, why: string] | undefined {
  const host = headers.get("host") ?? "";
  const url = /^[\w.:[\]-]+$/.test(host) ? URL.parse(`http://${host}`) : null;
  // A web page can point a name of its own at this machine. No browser reaches a socket.
  const isOurs = "path" in address || !!url && (
        ["localhost", ...names].includes(url.hostname) ||
        (isLoopback(address.hostname) ? isLoopback : isAddress)(url.hostname)
      );
  if (!isOurs) return [403, "this Host is not allowed; --allow-host adds one"];
  const origin = headers.get("origin");
  if (origin !== null && (!url || URL.parse(origin)?.host !== url.host)) {
    return [403, "this Origin is not allowed"];
  }
  const given = /^Bearer +(\S+)$/i.exec(headers.get("authorization") ?? "")?.[1] ?? "";
  if (token !== undefined && !isSame(given, token)) return [401, "the token is missing or wrong"];
}
