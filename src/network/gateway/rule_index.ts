/** Finds the first rule that matches, in a time that hardly grows with the number of rules. */

import { parseRange, type Range, toNumber } from "../../../lib/address.ts";
import { matchesName } from "../../../lib/glob.ts";
import type { LabelledRule } from "./protocol.ts";

interface IndexedRule extends LabelledRule {
  position: number;
  range?: Range;
}

export type RuleTest = (rule: IndexedRule) => boolean;

export class RuleIndex {
  /** By a name, by ".suffix" for `*.suffix`, or by "family/bits/network". */
  readonly #byKey = new Map<string, IndexedRule[]>();
  /** Other patterns, by what follows their last star's label. */
  readonly #patterns = new Map<string, IndexedRule[]>();
  readonly #lengths = { 4: new Set<number>(), 6: new Set<number>() };

  constructor(rules: readonly LabelledRule[]) {
    rules.forEach((rule, position) => {
      const { host } = rule;
      const range = parseRange(host);
      const isPattern = host !== "*" && host.replace(/^\*\./, "").includes("*");
      let key = isPattern ? host.replace(/^.*\*[^.]*/, "") : host.replace(/^\*\./, ".");
      if (range) {
        const bits = Number(range.text.split("/")[1] ?? (range.family === 4 ? 32 : 128));
        this.#lengths[range.family].add(bits);
        key = prefixKey(range.family, bits, toNumber(range));
      }
      const map = isPattern ? this.#patterns : this.#byKey;
      if (!map.has(key)) map.set(key, []);
      map.get(key)!.push({ ...rule, position, range });
    });
  }

  #first(lists: (IndexedRule[] | undefined)[], test: RuleTest): IndexedRule | undefined {
    return [...lists, this.#byKey.get("*")].flatMap((list) => list?.find(test) ?? [])
      .sort((a, b) => a.position - b.position)[0];
  }

  forHost(host: string, test: RuleTest): IndexedRule | undefined {
    const range = parseRange(host);
    return range ? this.forAddress(range, test) : this.forName(host, test);
  }

  forName(name: string, test: RuleTest): IndexedRule | undefined {
    const suffixes = [...name.matchAll(/\./g)].map(({ index }) => name.slice(index));
    const patterns = [...suffixes, ""].map((key) =>
      this.#patterns.get(key)?.filter(({ host }) => matchesName(host, name))
    );
    return this.#first(
      [...[name, ...suffixes].map((key) => this.#byKey.get(key)), ...patterns],
      test,
    );
  }

  forAddress(address: Range, test: RuleTest): IndexedRule | undefined {
    const lengths = [...this.#lengths[address.family]];
    const number = lengths.length ? toNumber(address) : 0n;
    return this.#first(
      lengths.map((bits) => this.#byKey.get(prefixKey(address.family, bits, number))),
      test,
    );
  }
}

function prefixKey(family: 4 | 6, bits: number, address: bigint): string {
  return `${family}/${bits}/${address >> BigInt((family === 4 ? 32 : 128) - bits)}`;
}
