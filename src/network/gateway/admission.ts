/** Where one connection leads, and whether it may: by the rules, or by asking whoever watches. */

import { parseRange, type Range } from "../../../lib/address.ts";
import { HOST_NAMES } from "../../config/tables/addresses.ts";
import type { Attempt, Policy, Verdict } from "./policy.ts";
import type { Questions } from "./questions.ts";
import type { Resolver } from "./resolver.ts";
import { harmless } from "../../../lib/errors.ts";

export interface Judges {
  policy: Policy;
  resolver: Resolver;
  questions: Questions;
}

export class Admission {
  attempt: Attempt;
  /** While the address is only a placeholder: the name that has yet to be looked up. */
  #name?: string;
  /** It came by localhost inside, so it is for the host's, whatever name the client gives. */
  readonly isLoopback: boolean;
  readonly #once = new Set<string>();

  /** `routed` is the name or the address that `address` stands for, if the rules made it up. */
  constructor(readonly judges: Judges, address: Range, port: number, routed?: string) {
    const { resolver } = judges;
    const isExcused = (host: string) => this.#once.has(host);
    this.isLoopback = routed === "localhost";
    const real = routed ? parseRange(this.isLoopback ? "127.0.0.1" : routed) : undefined;
    address = real ?? address;
    this.attempt = {
      address,
      port,
      resolved: this.isLoopback ? ["localhost"] : resolver.namesOf(address),
      claimed: [],
      isExcused,
    };
    this.#name = real ? undefined : routed ?? resolver.placeholders.use(address);
  }

  /** The names and the address that the client may rightly call it by. */
  get hosts(): string[] {
    return this.#name ? [this.#name] : [...this.attempt.resolved, this.attempt.address.text];
  }

  /** There is nothing to dial until this is false. */
  get isPlaceholder(): boolean {
    return this.#name !== undefined;
  }

  verdict(changes?: Partial<Attempt>): Verdict {
    const [{ policy }, attempt] = [this.judges, { ...this.attempt, ...changes }];
    if (this.isLoopback) {
      return policy.onLoopback(attempt.port) ?? { action: "deny", rule: "lan", host: "localhost" };
    }
    return this.#name ? policy.beforeLookup(this.#name, attempt) : policy.onConnection(attempt);
  }

  /** Only for want of a rule, and only if a yes would be enough. */
  #mayAsk({ rule, host }: Verdict): boolean {
    const { policy, questions } = this.judges;
    if (!questions.isWatched || rule !== "default") return false;
    // A Host header can name an address of the LAN, and a rule for that would open it.
    const range = parseRange(host);
    if (range ? policy.isClosed(range) : HOST_NAMES.includes(host)) return false;
    return this.verdict({ isExcused: () => true }).action === "allow";
  }

  async #lookUp(name: string): Promise<boolean> {
    const resolved = await this.judges.resolver.resolve(name).catch(
      harmless("it is logged as unanswered"),
    );
    if (!resolved?.length) return false;
    this.#name = undefined;
    this.attempt.resolved = [name];
    const addresses = resolved.toSorted((a, b) => a.family - b.family);
    this.attempt.address =
      addresses.find((address) => this.verdict({ address }).action === "allow") ?? addresses[0]!;
    return true;
  }

  /** Returns when `verdict` is final. A name is looked up only once it is allowed. */
  async settle(): Promise<void> {
    while (true) {
      const verdict = this.verdict();
      if (verdict.action === "allow") {
        if (!this.#name || !await this.#lookUp(this.#name)) return;
        continue;
      }
      if (!this.#mayAsk(verdict) || this.#once.has(verdict.host)) return;
      const resolution = await this.judges.questions.ask({
        host: verdict.host,
        port: this.attempt.port,
      });
      if (resolution === "once") this.#once.add(verdict.host);
      if (resolution === "refused" && this.verdict().action === "deny") return;
    }
  }
}
