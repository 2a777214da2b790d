/** Answers the sandbox's DNS queries, and remembers which names it gave each address for. */

import { parseRange, parseRanges, type Range } from "../../../lib/address.ts";
import { CODES, decodeQuery, encodeReply } from "../../../lib/dns.ts";
import { HOST_NAMES } from "../../config/tables/addresses.ts";
import { Placeholders } from "./placeholders.ts";
import type { Policy, Verdict } from "./policy.ts";
import { HOST_ADDRESS } from "./protocol.ts";
import { normalName } from "./sniff.ts";
import { Lookups, type LookupSettings, MAX_ADDRESSES, touch } from "./lookups.ts";
import { harmless } from "../../../lib/errors.ts";

const TTL_SECONDS = 30;
const MAX_NAMES_PER_ADDRESS = 64;

/** A service's record, such as `_mongodb._tcp.NAME`, goes by the rules for NAME unless it has its own. */
function verdictOn(name: string, type: string, policy: Policy): Verdict {
  const own = policy.onQuery(name);
  const owner = type === "SRV" && /^_[a-z\d-]{1,15}\._(?:tcp|udp|tls)\.(.+)$/.exec(name)?.[1];
  return owner && own.rule === "default" ? policy.onQuery(owner) : own;
}

export interface ResolverSettings extends LookupSettings {
  hasIpv6(): boolean;
  /** Whether someone could allow a name that no rule speaks of. */
  isWatched(): boolean;
  hasKey(name: string): boolean;
}

export class Resolver {
  /** By address, then by name: all the addresses of that name's last answer. */
  readonly #given = new Map<string, Map<string, Range[]>>();
  readonly #lookups: Lookups;
  readonly placeholders = new Placeholders();

  constructor(readonly settings: ResolverSettings) {
    this.#lookups = new Lookups(settings);
  }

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

  /** For a name that is allowed. */
  async resolve(name: string): Promise<Range[]> {
    const addresses = await this.#lookups.addresses(name);
    for (const { text } of addresses) {
      touch(
        touch(this.#given, text, this.#given.get(text) ?? new Map(), MAX_ADDRESSES),
        name,
        addresses,
        MAX_NAMES_PER_ADDRESS,
      );
    }
    return addresses;
  }

  /** Nothing for a packet that is no query. Only its name and type are passed on, if the name is allowed. */
  async answer(
    bytes: Uint8Array,
    policy: Policy,
    onRefusal: (verdict: Verdict) => void,
    isStream = false,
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
    const placeholder = (report = () => {}) => {
      const given = family === 4 ? [this.placeholders.give(name, report).text] : [];
      return encodeReply(query, CODES.ok, given, 0);
    };
    // A key's host needs no rule, and the broker dials it by its name.
    if (family && this.settings.hasKey(name)) return placeholder();
    const verdict = verdictOn(name, question.type, policy);
    if (verdict.action === "deny") {
      if (family && verdict.rule === "default" && this.settings.isWatched() && !parseRange(name)) {
        return placeholder(() => onRefusal(verdict));
      }
      // Clients ask for both kinds of address at once, and one line in the log will do.
      if (family !== 6) onRefusal(verdict);
      return reply(CODES.noSuchName);
    }
    if (!family) {
      return this.#lookups.forward(isStream ? { ...query, maxBytes: 65535 } : query, name);
    }
    const addresses = await this.resolve(name).catch(harmless("the reply says that it failed"));
    if (!addresses?.length) return reply(addresses ? CODES.noSuchName : CODES.failure);
    // The relay accepts every connection, so a client would never learn to fall back from IPv6.
    const isUseless = family === 6 && !this.settings.hasIpv6() &&
      addresses.some((it) => it.family === 4);
    return reply(CODES.ok, isUseless ? [] : addresses.filter((it) => it.family === family));
  }
}
