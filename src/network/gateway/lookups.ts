/** Asks the outside about names that the resolver has allowed. */

import { lookup } from "node:dns/promises";
import { parseRanges, type Range } from "../../../lib/address.ts";
import { CODES, encodeAnswers, type Query } from "../../../lib/dns.ts";
import { hostNetworks } from "../../host/networks.ts";
import { askServers, type NameServer } from "./dns_client.ts";
import { harmless } from "../../../lib/errors.ts";

export const MAX_ADDRESSES = 20_000;
const MAX_LOOKUPS = 128;

/**
 * Addresses come only from our own lookup, which ties them to the name. SVCB and HTTPS (64, 65)
 * would offer others, and a way to encrypt the server name. The rest ask for many records at once.
 */
const NOT_CARRIED = /^(A|AAAA|SVCB|HTTPS|UNKNOWN_6[45]|ANY|[AI]XFR|OPT)$/;

export interface LookupSettings {
  /** A DNS server to ask in place of the system's resolver. */
  server?: NameServer;
  /** Whether a proxy would be given this name, and so can resolve what we cannot. */
  isProxied(name: string): boolean;
}

/** An empty list if the name does not exist. Throws if there was no answer. */
async function lookUp(name: string, nameServer: NameServer | undefined): Promise<Range[]> {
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
export function touch<V>(map: Map<string, V>, key: string, value: V, limit: number): V {
  map.delete(key);
  map.set(key, value);
  if (map.size > limit) map.delete(map.keys().next().value!);
  return value;
}

export class Lookups {
  readonly #running = new Map<string, Promise<Range[]>>();
  readonly #standIns = new Map<string, string>();
  #standInCount = 0;
  #forwarding = 0;

  constructor(readonly settings: LookupSettings) {}

  /** Behind a proxy the host may have no DNS for the outside. A benchmarking address then stands in. */
  #standIn(name: string): Range[] {
    const number = () => ++this.#standInCount % 2 ** 17;
    const fresh = (n: number) => `198.${18 + (n >> 16)}.${n >> 8 & 255}.${n & 255}`;
    return parseRanges([
      touch(this.#standIns, name, this.#standIns.get(name) ?? fresh(number()), MAX_ADDRESSES),
    ]);
  }

  /** The A and the AAAA query for one name share a lookup. */
  addresses(name: string): Promise<Range[]> {
    const running = this.#running.get(name);
    if (running || this.#running.size >= MAX_LOOKUPS) {
      return running ?? Promise.reject(new Error("busy"));
    }
    const found = lookUp(name, this.settings.server);
    const addresses = this.settings.isProxied(name)
      ? found.catch(harmless("the proxy resolves it")).then((real) =>
        real?.length ? real : this.#standIn(name)
      )
      : found;
    this.#running.set(name, addresses);
    return addresses.finally(() => this.#running.delete(name));
  }

  async forward(query: Query, name: string): Promise<Uint8Array> {
    const { type } = query.question;
    if (NOT_CARRIED.test(type)) return encodeAnswers(query, CODES.ok, []);
    const servers = this.settings.server
      ? [this.settings.server]
      : hostNetworks().resolvers.map(({ text }) => ({ ipAddr: text, port: 53 }));
    const reply = ++this.#forwarding > MAX_LOOKUPS
      ? undefined
      : await askServers(servers, { name, type });
    this.#forwarding--;
    const answers = reply?.answers.filter((it) => !NOT_CARRIED.test(it.type)) ?? [];
    return encodeAnswers(query, reply?.code ?? CODES.failure, answers);
  }
}
