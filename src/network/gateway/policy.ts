/** Decides on names and connections: deny rules, the closed LAN, allow rules, then the default. */

import { covers, type Range } from "../../../lib/address.ts";
import { matchesPath, mayMatchPath } from "../../../lib/url_path.ts";
import { type LanRule, parseLanRule, type RequestRule } from "../../config/schema/network_rules.ts";
import { HOST_NAMES } from "../../config/tables/addresses.ts";
import { HOST_ADDRESS, type Rules } from "./protocol.ts";
import { RuleIndex, type RuleTest } from "./rule_index.ts";

/** The log, the messages and the tests all read this one value. */
export interface Verdict {
  action: "allow" | "deny";
  rule: string;
  /** The name or address that the rule was about. */
  host: string;
}

export interface Attempt {
  address: Range;
  port: number;
  /** The names that our own DNS gave this address for. Nothing else meets a name rule. */
  resolved: readonly string[];
  /** The names in the client's SNI or Host header. */
  claimed: readonly string[];
  /** Whether the user has let this one connection go to a host that no rule speaks of. */
  isExcused?(host: string): boolean;
}

/** A request, as rules see it. */
export interface Asking {
  method: string;
  /** In its normal form. */
  path: string;
}

const hasMethod = ({ method }: Partial<RequestRule>, asked: Asking): boolean =>
  !method || method === asked.method || method === "GET" && asked.method === "HEAD";

/** A rule with no path is for every request. */
export const permits = (rule: Partial<RequestRule>, asked: Asking): boolean =>
  hasMethod(rule, asked) && (!rule.path || matchesPath(rule.path, asked.path));

/** In doubt over how the server reads the path, a denial matches and a permit does not. */
export const forbids = (rule: Partial<RequestRule>, asked: Asking): boolean =>
  hasMethod(rule, asked) && (!rule.path || mayMatchPath(rule.path, asked.path));

const isFor = (port: number): RuleTest => (rule) => rule.port === undefined || rule.port === port;

const allow = (rule: string, host: string): Verdict => ({ action: "allow", rule, host });
const deny = (rule: string, host: string): Verdict => ({ action: "deny", rule, host });

/** By a rule, and not for want of one. */
export const isDenial = ({ action, rule }: Verdict): boolean =>
  action === "deny" && rule !== "default";

export class Policy {
  readonly #allow: RuleIndex;
  readonly #deny: RuleIndex;
  readonly #lan: LanRule[];
  readonly #fallback: Verdict["action"];

  /** `isClosed` tells whether all of a range is the LAN's or the host's. */
  constructor(readonly rules: Rules, readonly isClosed: (range: Range) => boolean) {
    this.#allow = new RuleIndex(rules.allow);
    this.#deny = new RuleIndex(rules.deny);
    this.#lan = rules.lanAccess.map(parseLanRule);
    this.#fallback = rules.mode === "filter" ? rules.fallback : "allow";
  }

  #onHost(host: string, denies: RuleTest, allows: RuleTest): Verdict {
    const denial = this.#deny.forHost(host, denies);
    const permit = denial ? undefined : this.#allow.forHost(host, allows);
    return denial
      ? deny(denial.label, host)
      : permit
      ? allow(permit.label, host)
      : { action: this.#fallback, rule: "default", host };
  }

  /** By the rules alone, for a name or an address. Some request to it may still be refused. */
  onHost(host: string, port: number): Verdict {
    return this.#onHost(host, (rule) => !rule.path && isFor(port)(rule), isFor(port));
  }

  /** A name may be looked up if some port of it may be reached. */
  onQuery(name: string): Verdict {
    return this.#onHost(name, (rule) => rule.port === undefined && !rule.path, () => true);
  }

  /** Whether each request to it must be read and judged. */
  readsRequests(host: string, port: number): boolean {
    const has = (index: RuleIndex, hasPath: boolean) =>
      !!index.forHost(host, (rule) => !!rule.path === hasPath && isFor(port)(rule));
    return has(this.#deny, true) || has(this.#allow, true) && !has(this.#allow, false);
  }

  /** Whether a rule allows this very port for whatever is spoken there. */
  namesPort(host: string, port: number): boolean {
    return !!this.#allow.forHost(host, (rule) => !rule.path && rule.port === port);
  }

  onRequest(host: string, port: number, asked: Asking): Verdict {
    return this.#onHost(
      host,
      (rule) => isFor(port)(rule) && forbids(rule, asked),
      (rule) => isFor(port)(rule) && permits(rule, asked),
    );
  }

  /** What opens an address of the LAN or the host. A name never does, and nor does `0.0.0.0/0`. */
  #opening({ address, port }: Attempt): string | undefined {
    const isHost = address.text === HOST_ADDRESS;
    const index = this.#lan.findIndex(({ to, protocol, port: named }) =>
      protocol !== "udp" && to !== "localhost" && (named ?? port) === port &&
      (to === "anywhere" ||
        (to === "host" ? isHost : covers(to, address) && (!isHost || to.text === HOST_ADDRESS)))
    );
    if (index >= 0) return `lan-access[${index}]`;
    const isNarrow: RuleTest = ({ range, port: named }) =>
      (named ?? port) === port && !!range && this.isClosed(range);
    return isHost ? undefined : this.#allow.forAddress(address, isNarrow)?.label;
  }

  /** For a connection to localhost inside. Nothing unless that port has been opened. */
  onLoopback(port: number): Verdict | undefined {
    const index = this.#lan.findIndex((it) => it.to === "localhost" && it.port === port);
    const verdict = this.onHost("localhost", port);
    return index < 0
      ? undefined
      : isDenial(verdict)
      ? verdict
      : allow(`lan-access[${index}]`, "localhost");
  }

  #onHostOf({ port, isExcused }: Attempt, host: string): Verdict {
    const verdict = this.onHost(host, port);
    return verdict.rule === "default" && isExcused?.(host) ? allow("once", host) : verdict;
  }

  /** For a name whose address is not known yet. `onConnection` still judges that. */
  beforeLookup(name: string, attempt: Attempt): Verdict {
    const all = [name, ...attempt.claimed].map((host) => this.#onHostOf(attempt, host));
    return all.find(isDenial) ?? all.find(({ action }) => action === "deny") ?? all[0]!;
  }

  onConnection(attempt: Attempt): Verdict {
    const { address, resolved } = attempt;
    const onHost = (host: string) => this.#onHostOf(attempt, host);
    const isItself = (name: string) =>
      name === address.text || address.text === HOST_ADDRESS && HOST_NAMES.includes(name);
    const claimed = attempt.claimed.filter((name) => !isItself(name));
    // Where names share an address, the one that the client says it wants is the one to go by.
    const confirmed = resolved.filter((name) => claimed.includes(name));
    const byName = (confirmed.length ? confirmed : resolved).map(onHost);
    const byAddress = onHost(address.text);
    const label = byName[0]?.host ?? address.text;
    if (isDenial(byAddress)) return { ...byAddress, host: label };

    const named = byName.find(({ action }) => action === "allow");
    const denial = named ? undefined : byName.find(isDenial);
    const refusedClaim = claimed.map(onHost).find(({ action }) => action === "deny");
    if (denial) return denial;
    if (this.isClosed(address)) {
      const opening = this.#opening(attempt);
      return opening ? refusedClaim ?? allow(opening, label) : deny("lan", label);
    }
    const isByRule = byAddress.action === "allow" && byAddress.rule !== "default";
    const verdict = named?.rule !== "default" && named || isByRule && byAddress || named ||
      byAddress;
    return verdict.action === "deny"
      ? { ...verdict, host: label }
      : refusedClaim ?? { ...verdict, host: named?.host ?? label };
  }
}
