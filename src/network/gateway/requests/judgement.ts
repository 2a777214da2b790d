/** Decides on one request: whether it goes on, with which path, and with which keys. */

import type { Stream } from "../../../../lib/sockets.ts";
import { shellQuote } from "../../../../lib/text.ts";
import { isAmbiguous, normalPath } from "../../../../lib/url_path.ts";
import { ruleForRequest } from "../../../config/schema/network_text.ts";
import { type Place, placeOf } from "../../rules/routes.ts";
import type { Admission } from "../admission.ts";
import type { GatewayContext } from "../context.ts";
import { type Asking, forbids, isDenial, permits, type Verdict } from "../policy.ts";
import type { Secret } from "../protocol.ts";
import type { Proxy } from "../proxy.ts";
import { normalName } from "../sniff.ts";
import { MAX_SHOWN_PATH } from "../watch_protocol.ts";
import { carries, type Header } from "./swap.ts";

/** A connection that the client made to the host itself. */
export interface RealAddress extends Place {
  admission: Admission;
  /** These two are for a request that the network's rules have admitted. */
  proxy(): Proxy | undefined;
  dial(): Promise<Stream>;
}

/** Where a connection's requests go. It came by the host's real address, or by a key's own port. */
export interface Target extends Place {
  real?: RealAddress;
  door?: Secret;
}

export interface Judgement {
  verdict: Verdict;
  /** The keys that go with it. */
  keys: Secret[];
  refusal?: { status: number; text: string };
}

/** Many servers take the method from these. */
const OVERRIDE = /^x-(http-)?method(-override)?$/i;

const folderOf = ({ upstream }: Secret): string => new URL(upstream).pathname.replace(/\/$/, "");

export class Case {
  /** The path in its normal form, from the host's root. */
  readonly path: string;
  /** The secrets of this scheme, host and port, as they were when the request came. */
  readonly secrets: Secret[];
  readonly #written: { authority?: string; path: string; query: string };
  readonly #readings: Asking[];

  constructor(
    readonly method: string,
    url: string,
    readonly headers: readonly Header[],
    readonly target: Target,
    readonly context: GatewayContext,
  ) {
    const [, authority, path, query = ""] = /^(?:[a-z]+:\/\/([^/?#]*))?([^?#]*)(\?[^#]*)?/i.exec(
      url,
    )!;
    this.#written = { authority, path: path!.replace(/^\/?/, "/"), query };
    this.path = (target.door ? folderOf(target.door) : "") + normalPath(this.#written.path);
    this.secrets = context.secretsAt(target.host, target.port)
      .filter(({ upstream }) => placeOf(upstream).isTls === target.isTls);
    const overrides = headers.filter(([name]) => OVERRIDE.test(name)).map(([, text]) => text);
    const asked = new URLSearchParams(query).getAll("_method");
    this.#readings = [method, ...overrides, ...asked]
      .map((it) => ({ method: it.toUpperCase(), path: this.path }));
  }

  get #isRead(): boolean {
    return this.context.policy.readsRequests(this.target.host, this.target.port);
  }

  get #goesByPath(): boolean {
    return this.#isRead || this.secrets.some((it) => it.allow || folderOf(it));
  }

  /** As the log has it. At a key's own port, that is without the upstream's folder. */
  get loggedPath(): string {
    return normalPath(this.#written.path).slice(0, MAX_SHOWN_PATH);
  }

  /** Where the path decides, the server gets the very path that was judged. */
  get pathAndQuery(): string {
    return (this.#goesByPath ? this.path : this.#written.path) + this.#written.query;
  }

  /** A server that has many sites goes by the Host header, and not by the name that was dialled. */
  get #namesAnotherHost(): boolean {
    const hosts = this.headers.filter(([name]) => /^host$/i.test(name)).map(([, text]) => text);
    return [...hosts, this.#written.authority].some((it) => {
      const [, name = "", port] = /^\[?(.*?)\]?(?::(\d+))?$/.exec(it ?? "")!;
      const isOurs = normalName(name) === this.target.host &&
        Number(port ?? this.target.port) === this.target.port;
      return it !== undefined && !isOurs;
    });
  }

  #covers(secret: Secret): boolean {
    const { allow, except = [] } = secret;
    return `${this.path}/`.startsWith(`${folderOf(secret)}/`) &&
      this.#readings.every((asked) =>
        (allow?.some((it) => permits(it, asked)) ?? true) &&
        !except.some((it) => forbids(it, asked))
      );
  }

  /** Of two registries on one host, the one whose folder has the path gives the token. */
  #closeness({ allow = [] }: Secret): number {
    const matching = allow.filter((it) => permits(it, this.#readings[0]!));
    return Math.max(0, ...matching.map(({ path }) => path.split("*")[0]!.length));
  }

  /** By the network's rules as they are now, for the reading of it that fares worst. */
  byRules(): Verdict & { asked: Asking } {
    const { host, port } = this.target;
    const all = this.#readings.map((asked) => ({
      ...this.context.policy.onRequest(host, port, asked),
      asked,
    }));
    return all.find(isDenial) ?? all.find(({ action }) => action === "deny") ?? all[0]!;
  }

  #refused(rule: string, text: string, status = 403): Judgement {
    const verdict = { action: "deny" as const, rule, host: this.target.host };
    return { verdict, keys: [], refusal: { status, text } };
  }

  #outsideOf(secret: Secret): Judgement {
    const { name, upstream, allow, isRenewed } = secret;
    const rule = `${this.#readings.at(-1)!.method} ${this.path}`;
    const why = isRenewed
      ? `${name} is for the model, policy and usage alone`
      : allow && `${this.path}/`.startsWith(`${folderOf(secret)}/`)
      ? `${name} is not for this request. The user can add "${rule}" to allow in [secrets.${name}].`
      : `${name} is for ${upstream} alone`;
    return this.#refused(`secrets.${name}`, why);
  }

  #bySecrets(): Judgement | undefined {
    const { host, door } = this.target;
    const shown = this.secrets.filter((it) => it.scheme === undefined && carries(this.headers, it));
    const covering = this.secrets.filter((it) => this.#covers(it));
    // Two secrets may have one stand-in, each for its own paths.
    const stray = [...shown, ...door ? [door] : []].find((it) =>
      !covering.some(({ standIns }) => standIns[0] === it.standIns[0])
    );
    if (stray) return this.#outsideOf(stray);
    const keys = covering.filter((it) => shown.includes(it) || it.scheme !== undefined)
      .sort((a, b) => this.#closeness(b) - this.#closeness(a));
    const decider = keys[0] ?? door ?? (this.#isRead ? undefined : covering[0]);
    const verdict = { action: "allow" as const, rule: `secrets.${decider?.name}`, host };
    return decider &&
      { verdict, keys, refusal: [...keys, door].find((it) => it?.refusal)?.refusal };
  }

  async #byNetwork({ admission }: RealAddress): Promise<Judgement> {
    const { host, port } = this.target;
    await admission.settle();
    const admitted = admission.verdict();
    const isOnce = admitted.rule === "once";
    let verdict = admitted.action === "deny" || isOnce ? admitted : this.byRules();
    const { asked } = this.byRules();
    const mayAsk = admitted.action === "allow" && this.path.length <= MAX_SHOWN_PATH;
    if (verdict.action === "deny" && verdict.rule === "default" && mayAsk) {
      const method = asked.method.slice(0, 20).replace(/[^A-Z]/g, "");
      const answer = await this.context.questions.ask({
        host,
        port,
        request: { ...asked, method },
      });
      verdict = answer === "once" ? { action: "allow", rule: "once", host } : this.byRules();
    }
    if (verdict.action === "allow") return { verdict, keys: [] };
    const rule = ruleForRequest(host, port, asked.method, asked.path);
    return this.#refused(
      verdict.rule,
      verdict.rule === "default"
        ? `no rule allows this request. The user can run: sandbox net allow ${shellQuote(rule)}`
        : verdict.rule === "lan"
        ? `${host} is on the LAN or the user's machine, which only lan-access opens`
        : `this request is denied by the rule ${verdict.rule}`,
    );
  }

  async judge(): Promise<Judgement> {
    const { host, real } = this.target;
    if (real && this.#namesAnotherHost) {
      return this.#refused("malformed", `this connection is for ${host}, and the request is not`);
    }
    if (this.#goesByPath && isAmbiguous(this.path)) {
      return this.#refused(
        "malformed",
        "servers differ on where this path leads, so no rule allows it",
      );
    }
    const verdict = this.byRules();
    if (isDenial(verdict)) {
      return this.#refused(
        verdict.rule,
        `this request to ${host} is denied by the rule ${verdict.rule}`,
      );
    }
    return this.#bySecrets() ?? await this.#byNetwork(real!);
  }
}
