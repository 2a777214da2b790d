/** Decides on each stream that comes up the link, logs it, and dials. */

import { covers, parseRange, parseRanges, type Range } from "../../../../lib/address.ts";
import { remove } from "../../../../lib/files.ts";
import { readMessage } from "../../../../lib/messages.ts";
import {
  atSocket,
  deadline,
  framed,
  readFrame,
  send,
  serve,
  type Stream,
} from "../../../../lib/sockets.ts";
import { GH_SECRET } from "../../../config/resolve/git_hosts.ts";
import { checkOpening } from "../../link/opening.ts";
import { type Client, MAX_DNS_BYTES, MAX_OPENING_BYTES } from "../../link/protocol.ts";
import { ConnLog, newFlow } from "../conn_log.ts";
import type { Forwards } from "../forwards.ts";
import { Neighbourhood } from "../neighbourhood.ts";
import { Policy, type Verdict } from "../policy.ts";
import type { GatewaySettings, Launch, Secret } from "../protocol.ts";
import { Proxies } from "../proxy.ts";
import { Questions } from "../questions.ts";
import { Resolver } from "../resolver.ts";
import { Tunnel } from "./tunnel.ts";
import { Admission } from "../admission.ts";
import type { GatewayContext, LastingConnection } from "../context.ts";
import { placeOf, type Route, routedHost } from "../../rules/routes.ts";
import type { NameServer } from "../dns_client.ts";

function dnsServer(text: string | undefined): NameServer | undefined {
  const url = text ? URL.parse(`dns://${text}`) : undefined;
  const address = parseRange(url?.hostname.replace(/^\[|\]$/g, "") ?? "");
  if (text && !address) throw new Error(`SANDBOX_DNS must be ADDRESS[:PORT], not "${text}"`);
  return address && { ipAddr: address.text, port: Number(url!.port || 53) };
}

export class Gateway implements GatewayContext {
  readonly log: ConnLog;
  #proxies?: Proxies;
  #resolver?: Resolver;
  policy!: Policy;
  /** From when it is configured until its log cannot be written. */
  isCarrying = false;
  #secrets: GatewaySettings["secrets"] = [];
  #routed: Route[] = [];
  #clients: Client[] = [];
  #isListening = false;
  readonly questions = new Questions();
  readonly #hostNetworks = new Neighbourhood();
  readonly carried = new Set<LastingConnection>();

  constructor(readonly launch: Launch, readonly forwards: Forwards) {
    this.log = new ConnLog(launch.log.path, launch.log);
    this.log.onFailure = () => {
      if (!this.isCarrying) return;
      this.isCarrying = false;
      this.endAll();
    };
  }

  get proxies(): Proxies {
    return this.#proxies ??= new Proxies(Deno.env.toObject());
  }

  get resolver(): Resolver {
    return this.#resolver ??= new Resolver({
      server: dnsServer(Deno.env.get("SANDBOX_DNS")),
      isProxied: (name) =>
        this.policy.rules.mode !== "default" && !!this.proxies.choose([name], undefined, true),
      hasIpv6: this.#hostNetworks.hasIpv6,
      isWatched: () => this.questions.isWatched,
      hasKey: (name) => this.secretsAt(name).length > 0,
    });
  }

  get authority(): string {
    return this.launch.authority;
  }

  secretsAt(host: string, port?: number): Secret[] {
    return this.#secrets.filter((it) => it !== null).filter(({ upstream }) => {
      const place = placeOf(upstream);
      return place.host === host && place.port === (port ?? place.port);
    });
  }

  /** Only filter mode has anything to ask. */
  async listenForWatchers(): Promise<void> {
    if (this.#isListening || this.policy.rules.mode !== "filter") return;
    remove(this.launch.watch);
    const listener = await atSocket(this.launch.watch, (options) => Deno.listen(options));
    serve(listener, 8, (watcher) => this.questions.serve(watcher));
    this.#isListening = true;
  }

  /** Whatever the new rules forbid is closed and forgotten before this returns. */
  configure({ rules, secrets, routed, clients = [] }: GatewaySettings): void {
    // A bad proxy or resolver stops the start, but not that of a sandbox that may never use them.
    if (rules.mode !== "default") void [this.proxies, this.resolver];
    const routers = parseRanges(rules.routers ?? []);
    this.policy = new Policy(
      rules,
      (range) => this.#hostNetworks.isClosed(range) || routers.some((it) => covers(it, range)),
    );
    this.#resolver?.forgetForbidden(this.policy);
    [this.#secrets, this.#routed, this.#clients] = [secrets, routed, clients];
    for (const connection of this.carried) connection.followRules();
    this.questions.withdraw(({ host, port, request }) => {
      const { action, rule } = request
        ? this.policy.onRequest(host, port, request)
        : this.policy.onHost(host, port);
      return action === "allow" || rule !== "default";
    });
    this.isCarrying = true;
  }

  async #answerQueries(
    client: Stream,
    proto: "tcp" | "udp",
    address: string,
    sourcePort: number,
  ): Promise<void> {
    using _ = deadline(client, 30_000);
    const refused = (verdict: Verdict) =>
      this.log.write(
        newFlow({ proto, service: "dns", sourcePort, address, port: 53, state: "REJ", verdict }),
      );
    for (let query; (query = await readFrame(client, MAX_DNS_BYTES));) {
      const answer = await this.resolver.answer(query, this.policy, refused, proto === "tcp");
      if (!answer) return;
      await send(client, framed(answer));
    }
  }

  async #carry(client: Stream, address: Range, port: number, sourcePort: number): Promise<void> {
    const routed = routedHost(this.#routed, address.text);
    if (!routed && this.policy.rules.mode === "default") return;
    if (!routed && port === 53) return this.#answerQueries(client, "tcp", address.text, sourcePort);
    const tunnel = new Tunnel(this, client, new Admission(this, address, port, routed), sourcePort);
    this.carried.add(tunnel);
    await tunnel.run().finally(() => this.carried.delete(tunnel));
  }

  async #broker(client: Stream, secret: () => Secret | null | undefined): Promise<void> {
    const { serveDoor } = await import("../requests/entrances.ts");
    return serveDoor(client, () => secret() ?? undefined, this);
  }

  #ghSecret(): Secret | null | undefined {
    return this.#clients.includes("gh") ? this.#secrets.find((it) => it?.name === GH_SECRET) : null;
  }

  async accept(client: Stream): Promise<void> {
    const timer = deadline(client, 30_000);
    const [head] = await readMessage<Record<string, unknown>>(client, MAX_OPENING_BYTES)
      .finally(timer[Symbol.dispose]) ?? [];
    const opening = head && checkOpening(head);
    if (opening?.kind === "delivery") return this.forwards.accept(opening.id, client);
    if (!opening || !this.isCarrying) return;
    if (opening.kind === "broker") {
      if (opening.index >= this.#secrets.length) return;
      return this.#broker(client, () => this.#secrets[opening.index]);
    }
    if (opening.kind === "gh") return this.#broker(client, () => this.#ghSecret());
    if (opening.kind === "git") {
      // The supervisor decides whether it is on, and its refusal is logged.
      const { serveGit } = await import("../git_server.ts");
      return serveGit(client, this.launch.git, () => this.isCarrying ? this : undefined);
    }
    if (opening.kind === "connection") {
      return this.#carry(client, opening.address, opening.port, opening.sourcePort);
    }
    if (this.policy.rules.mode === "default") return;
    return this.#answerQueries(client, "udp", "127.0.0.1", opening.sourcePort);
  }

  endAll(): void {
    for (const connection of this.carried) connection.end("RSTO");
  }
}
