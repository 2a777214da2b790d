import { covers, isLoopback, type Range } from "../../../lib/address.ts";
import { hostNetworks } from "../../host/networks.ts";
import { closedRanges } from "../rules/ruleset.ts";

/** The host's networks, looked up again when they are a second old. */
export class Neighbourhood {
  #closed: Range[] = [];
  #hasIpv6 = false;
  #seen = -Infinity;
  /** By address, since the same few are asked about again and again. */
  readonly #answers = new Map<string, boolean>();

  #refresh(): void {
    if (performance.now() - this.#seen < 1000) return;
    const networks = hostNetworks();
    this.#closed = closedRanges(networks);
    this.#hasIpv6 = networks.onLink.some((it) =>
      it.family === 6 && !isLoopback(it) && !/^(fe80)?:/.test(it.text)
    );
    this.#answers.clear();
    this.#seen = performance.now();
  }

  isClosed = (range: Range): boolean => {
    this.#refresh();
    if (!this.#answers.has(range.text)) {
      this.#answers.set(
        range.text,
        this.#closed.some((it) => covers(it, range)),
      );
    }
    return this.#answers.get(range.text)!;
  };

  hasIpv6 = (): boolean => (this.#refresh(), this.#hasIpv6);
}
