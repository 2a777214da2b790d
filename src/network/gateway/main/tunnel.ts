/** One TCP connection from the sandbox: judged, dialled, carried and logged. */

import { parseRange } from "../../../../lib/address.ts";
import { concat } from "../../../../lib/bytes.ts";
import { closeQuietly, pump, send, type Stream } from "../../../../lib/sockets.ts";
import type { Admission } from "../admission.ts";
import type { GatewayContext, LastingConnection } from "../context.ts";
import { type Flow, newFlow } from "../conn_log.ts";
import type { Attempt, Verdict } from "../policy.ts";
import { HOST_ADDRESS } from "../protocol.ts";
import { type Proxy, TunnelRefused } from "../proxy.ts";
import { type ClientHead, sniff } from "../sniff.ts";
import { dialAny } from "../upstream.ts";
import { within } from "../../../../lib/time.ts";

/** How long a silent client is waited for, in case the server is to speak first. */
const GREETING_MS = 100;
/** How long one that has begun a TLS or HTTP head may take over it, and in how many pieces. */
const HEAD_MS = 10_000;
const MAX_PIECES = 2048;

export class Tunnel implements LastingConnection {
  readonly #flow: Flow;
  readonly #admission: Admission;
  #isAdmitted = false;
  /** Its requests are judged and logged, each by itself. */
  #isOpened = false;
  #server?: Deno.Conn;
  #isOver = false;
  #head: Uint8Array = new Uint8Array();
  #sniffed: ClientHead = { state: "more", names: [] };
  #pieces = 0;
  #reading?: Promise<void>;

  constructor(
    readonly context: GatewayContext,
    readonly client: Stream,
    admission: Admission,
    sourcePort: number,
  ) {
    this.#admission = admission;
    const { address, port } = admission.attempt;
    const verdict = { action: "deny" as const, rule: "default", host: address.text };
    this.#flow = newFlow({ sourcePort, address: address.text, port, state: "S0", verdict });
  }

  get #attempt(): Attempt {
    return this.#admission.attempt;
  }

  get #isStrict(): boolean {
    return this.context.policy.rules.mode === "filter";
  }

  /** One that is still to be admitted has carried nothing, and meets the new rules then. */
  followRules(): void {
    if (this.#isAdmitted && !this.#isOpened) this.#judge();
  }

  /** The host that the client means, if it is one that this connection really leads to. */
  #meant(usual: string | undefined): string | undefined {
    const [{ names }, { hosts }] = [this.#sniffed, this.#admission];
    if (!names.length) return usual;
    return names.length === 1 && hosts.includes(names[0]!) ? names[0] : undefined;
  }

  get #isReadable(): boolean {
    const { state, service } = this.#sniffed;
    return state === "done" && (service === "ssl" || service === "http");
  }

  /** Whether a rule by method or path is for a host that it may be meant for. */
  #mustBeRead({ host }: Verdict): boolean {
    const [{ policy }, { address, port, claimed }] = [this.context, this.#attempt];
    if (this.#sniffed.service === "ssh" && policy.namesPort(host, port)) return false;
    return [host, ...claimed, address.text].some((it) => policy.readsRequests(it, port));
  }

  /** Judges it by what is known so far, and by the rules as they are now. Ends it if it is refused. */
  #judge(): boolean {
    const { state, names, service } = this.#sniffed;
    this.#admission.attempt = { ...this.#attempt, claimed: names };
    let verdict = this.#admission.verdict();
    // A head that we cannot read may still hold a name that the server can.
    if (state === "malformed" && verdict.action === "allow" && this.#isStrict) {
      verdict = { ...verdict, action: "deny", rule: "malformed" };
    }
    if (verdict.action === "allow" && this.#mustBeRead(verdict)) {
      verdict = { ...verdict, action: "deny", rule: "unreadable" };
    }
    Object.assign(this.#flow, {
      verdict,
      service,
      serverName: names[0],
      address: this.#attempt.address.text,
    });
    if (verdict.action === "deny") this.end(this.#flow.sent + this.#flow.received ? "RSTO" : "REJ");
    return !this.#isOver;
  }

  end(state: Flow["state"]): void {
    if (this.#isOver) return;
    this.#isOver = true;
    // Logged first, so that the line is there by the time the client learns of the end.
    if (!this.#isOpened) this.context.log.write({ ...this.#flow, state });
    closeQuietly(this.client, this.#server);
  }

  /** Reads one more piece of the client's head. A read that is under way is shared. */
  #readPiece(): Promise<void> {
    return this.#reading ??= (async () => {
      const piece = new Uint8Array(4096);
      // A client that has broken off is judged by what it has sent, as one that has ended is.
      const read = await this.client.read(piece).catch(() => null);
      this.#reading = undefined;
      if (read === null) {
        this.#sniffed = { ...this.#sniffed, state: this.#sniffed.service ? "malformed" : "done" };
      } else this.#sniffed = sniff(this.#head = concat([this.#head, piece.subarray(0, read)]));
      if (++this.#pieces > MAX_PIECES && this.#sniffed.state === "more") {
        this.#sniffed.state = "malformed";
      }
    })();
  }

  /** Returns when the head is whole, or when it seems that the client is waiting for the server. */
  async #awaitHead(since: number, patience = GREETING_MS): Promise<void> {
    while (this.#sniffed.state === "more") {
      const left = since + (this.#sniffed.service ? HEAD_MS : patience) - Date.now();
      if (await within(left, this.#readPiece().then(() => true))) continue;
      if (this.#sniffed.service && this.#isStrict) this.#sniffed.state = "malformed";
      return;
    }
  }

  #proxy(): Proxy | undefined {
    const { address, port } = this.#attempt;
    const { verdict: { host }, service } = this.#flow;
    const { policy } = this.context;
    if (policy.isClosed(address) || policy.rules.mode === "default") return undefined;
    return this.context.proxies.choose([host, address.text], port, service === "http");
  }

  #dial(proxy: Proxy | undefined): Promise<Deno.Conn> {
    const { policy, resolver } = this.context;
    const { address, port } = this.#attempt;
    const { host } = this.#flow.verdict;
    if (proxy) return proxy.tunnel(host, port);
    if (this.#admission.isLoopback) return dialAny(address, () => [parseRange("::1")!], port);
    const others = () =>
      resolver.siblings(address, host).filter((other) =>
        policy.onConnection({ ...this.#attempt, address: other }).action === "allow"
      );
    return dialAny(
      address.text === HOST_ADDRESS ? parseRange("127.0.0.1")! : address,
      others,
      port,
    );
  }

  /** A client that starts late is still read. Once it is seen to send a head, that waits for the verdict. */
  async #forward(server: Deno.Conn): Promise<void> {
    const flow = this.#flow;
    for (let isWhole = false; !isWhole;) {
      if (this.#sniffed.service && this.#isStrict) await this.#awaitHead(Date.now());
      const { state, names } = this.#sniffed;
      isWhole = state !== "more";
      const unsent = this.#head.subarray(flow.sent);
      if ((names !== this.#attempt.claimed || state === "malformed") && !this.#judge()) return;
      await send(server, unsent);
      flow.sent += unsent.length;
      if (!isWhole && this.#head.length === flow.sent && this.#sniffed.state === "more") {
        await this.#readPiece();
      }
    }
    this.#head = new Uint8Array();
    await pump(this.client, server, (count) => flow.sent += count);
  }

  async #open(host: string): Promise<void> {
    const { service } = this.#sniffed;
    this.#isOpened = true;
    Object.assign(this.#flow, { service, verdict: { ...this.#flow.verdict, host } });
    const { serveHost } = await import("../requests/entrances.ts");
    await serveHost(this.client, this.#head, this.context, {
      host,
      port: this.#attempt.port,
      isTls: service === "ssl",
      admission: this.#admission,
      proxy: () => this.#proxy(),
      dial: () => this.#dial(undefined),
    });
  }

  /** Gives the host, if the client speaks HTTP or TLS to it. No server of those speaks first. */
  async #readable(usual: string): Promise<string | undefined> {
    await this.#awaitHead(this.#flow.began, HEAD_MS);
    this.#attempt.claimed = this.#sniffed.names;
    return this.#isReadable ? this.#meant(usual) : undefined;
  }

  async run(): Promise<void> {
    const { context } = this;
    const hasKey = (host?: string) =>
      !!host && context.secretsAt(host, this.#attempt.port).length > 0;
    // No name decides there, so a database that speaks first is not kept waiting.
    if (this.#admission.isLoopback && !hasKey("localhost")) {
      this.#sniffed = { state: "done", names: [] };
    }
    await this.#awaitHead(this.#flow.began);
    // A key's host needs no rule. Its other requests are admitted when they come.
    const first = this.#admission.hosts[0]!;
    const keyed = hasKey(this.#meant(first)) && await this.#readable(first);
    if (keyed && hasKey(keyed)) return await this.#open(keyed);
    this.#attempt.claimed = this.#sniffed.names;
    if (this.#sniffed.state !== "malformed") await this.#admission.settle();
    const verdict = this.#admission.verdict();
    if (verdict.action === "allow" && !this.#admission.isPlaceholder && this.#mustBeRead(verdict)) {
      const host = await this.#readable(verdict.host);
      if (host && context.policy.readsRequests(host, this.#attempt.port)) {
        return await this.#open(host);
      }
    }
    this.#isAdmitted = true;
    if (!this.#judge()) return;
    if (this.#admission.isPlaceholder) return this.end("S0");
    const proxy = this.#proxy();
    try {
      this.#server = await this.#dial(proxy);
    } catch (error) {
      const isHttp = this.#sniffed.service === "http" && this.#sniffed.state === "done";
      if (!(error instanceof TunnelRefused && isHttp)) return this.end("S0");
      const { forwardRequests } = await import("../proxy_http.ts");
      await forwardRequests(this.client, this.#head, proxy!, this.#flow);
      return this.end("SF");
    }
    if (this.#isOver) return closeQuietly(this.#server);
    const back = pump(this.#server, this.client, (count) => this.#flow.received += count);
    await Promise.all([this.#forward(this.#server), back]).then(
      () => this.end("SF"),
      () => this.end("RSTO"),
    );
  }
}
