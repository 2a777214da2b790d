/** Answers the sandbox's DNS queries, and remembers which names it gave each address for. */

import { lookup } from "node:dns/promises";
import { parseRanges, type Range } from "../../../lib/address.ts";
import { CODES, decodeQuery, encodeReply } from "../../../lib/dns.ts";
import { HOST_NAMES } from "../rules.ts";
import type { Policy, Verdict } from "./policy.ts";
import { HOST_ADDRESS } from "./protocol.ts";
import { normalName } from "./sniff.ts";

const TTL_SECONDS = 30;
const MAX_ADDRESSES = 20_000;
const MAX_NAMES_PER_ADDRESS = 64;
const MAX_LOOKUPS = 128;

export interface ResolverSettings {
  /** A DNS server to ask in place of the system's resolver. */
  server?: { ipAddr: string; port: number };
  /** Whether a proxy would be given this name, and so can resolve what we cannot. */
  isProxied(name: string): boolean;
  hasIpv6(): boolean;
}

/** An empty list if the name does not exist. Throws if there was no answer. */
async function lookUp(name: string, nameServer: ResolverSettings["server"]): Promise<Range[]> {
  try {
    if (!nameServer) {
      return parseRanges((await lookup(name, { all: true })).map(({ address }) => address));
    }
    const [v4, v6] = await Promise.allSettled(
      (["A", "AAAA"] as const).map((type) => Deno.resolveDns(`${name}.`, type, { nameServer })),
    );
    if (v4!.status === "rejected" && v6!.status === "rejected") throw v4!.reason;
    return parseRanges([v4!, v6!].flatMap((it) => it.status === "fulfilled" ? it.value : []));
  } catch (error) {
    if (error instanceof Deno.errors.NotFound || /ENOTFOUND|ENODATA/.test(`${error}`)) return [];
    throw error;
  }
}

/** Sets `key` as the newest entry, and drops the oldest past `limit`. */
function touch<V>(map: Map<string, V>, key: string, value: V, limit: number): V {
  map.delete(key);
  map.set(key, value);
  if (map.size > limit) map.delete(map.keys().next().value!);
  return value;
}

export class Resolver {
  /** By address, then by name: all the addresses of that name's last answer. */
  readonly #given = new Map<string, Map<string, Range[]>>();
  readonly #lookups = new Map<string, Promise<Range[]>>();
  readonly #standIns = new Map<string, string>();
  #standInCount = 0;

  constructor(readonly settings: ResolverSettings) {}

  /** Newest first. An address that a name has moved away from keeps it, for clients that cache. */
  namesOf(address: Range): string[] {
    return [...this.#given.get(address.text)?.keys() ?? []].reverse();
  }

  siblings(address: Range, name: string): Range[] {
    return this.#given.get(address.text)?.get(name)?.filter(({ text }) => text !== address.text) ??
      [];
  }

  forgetForbidden(policy: Policy): void {
    for (const names of this.#given.values()) {
      for (const name of names.keys()) {
        if (policy.onQuery(name).action === "deny") names.delete(name);
      }
    }
  }

  /** Behind a proxy the host may have no DNS for the outside. A benchmarking address then stands in. */
  #standIn(name: string): Range[] {
    const number = () => ++this.#standInCount % 2 ** 17;
    const fresh = (n: number) => `198.${18 + (n >> 16)}.${n >> 8 & 255}.${n & 255}`;
    return parseRanges([
      touch(this.#standIns, name, this.#standIns.get(name) ?? fresh(number()), MAX_ADDRESSES),
    ]);
  }

  /** The A and the AAAA query for one name share a lookup. */
  #addresses(name: string): Promise<Range[]> {
    const running = this.#lookups.get(name);
    if (running || this.#lookups.size >= MAX_LOOKUPS) {
      return running ?? Promise.reject(new Error("busy"));
    }
    const found = lookUp(name, this.settings.server);
    const addresses = this.settings.isProxied(name)
      ? found.catch(() => []).then((real) => real.length ? real : this.#standIn(name))
      : found;
    this.#lookups.set(name, addresses);
    return addresses.finally(() => this.#lookups.delete(name));
  }

  /** Nothing for a packet that is no query. Only the name is ever passed on, and only if allowed. */
  async answer(
    bytes: Uint8Array,
    policy: Policy,
    onRefusal: (verdict: Verdict) => void,
  ): Promise<Uint8Array | undefined> {
    const query = decodeQuery(bytes);
    if (!query) return undefined;
    const { question } = query;
    const reply = (code: number, addresses: Range[] = []) =>
      encodeReply(query, code, addresses.map(({ text }) => text), TTL_SECONDS);
    const name = normalName(question.name);
    const family = ({ A: 4, AAAA: 6 } as Record<string, number>)[question.type];
    if (!name) return reply(CODES.noSuchName);
    if (HOST_NAMES.includes(name)) {
      return reply(CODES.ok, family === 4 ? parseRanges([HOST_ADDRESS]) : []);
    }
    const verdict = policy.onQuery(name);
    if (verdict.action === "deny") {
      // Clients ask for both kinds of address at once, and one line in the log will do.
      if (family !== 6) onRefusal(verdict);
      return reply(CODES.noSuchName);
    }
    if (!family) return reply(CODES.ok);
    const addresses = await this.#addresses(name).catch(() => undefined);
    if (!addresses?.length) return reply(addresses ? CODES.noSuchName : CODES.failure);
    for (const { text } of addresses) {
      touch(
        touch(this.#given, text, this.#given.get(text) ?? new Map(), MAX_ADDRESSES),
        name,
        addresses,
        MAX_NAMES_PER_ADDRESS,
      );
    }
    // The relay accepts every connection, so a client would never learn to fall back from IPv6.
    const isUseless = family === 6 && !this.settings.hasIpv6() &&
      addresses.some((it) => it.family === 4);
    return reply(CODES.ok, isUseless ? [] : addresses.filter((it) => it.family === family));
  }
}
