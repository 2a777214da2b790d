/** The process on the host that decides, logs and dials. It may start no program. */

import { covers, isLoopback, parseRange, type Range } from "../../../lib/address.ts";
import { claimPidFile } from "../../../lib/daemon.ts";
import { describeError } from "../../../lib/errors.ts";
import { lstat, remove, writeAtomic } from "../../../lib/files.ts";
import { sha256 } from "../../../lib/hash.ts";
import { join as joinPath } from "../../../lib/path.ts";
import { deadline, framed, join, readFrame, send, serve } from "../../../lib/sockets.ts";
import type { Port } from "../../config/network_rules.ts";
import { formatPort } from "../../config/network_text.ts";
import { hostNetworks } from "../../host/networks.ts";
import { closedRanges } from "../rules.ts";
import { broker } from "./broker.ts";
import { ConnLog } from "./conn_log.ts";
import { Policy, type Verdict } from "./policy.ts";
import {
  FILES,
  type GatewayStatus,
  type Launch,
  MAX_CONNECTIONS,
  MAX_DNS_BYTES,
  SOCKETS,
} from "./protocol.ts";
import { Resolver } from "./resolver.ts";
import { type Surroundings, Tunnel } from "./tunnel.ts";
import { Proxy } from "./upstream.ts";

const encode = (text: string): Uint8Array => new TextEncoder().encode(text);

/** The host's networks, looked up again when they are a second old. */
class Neighbourhood {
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

function dnsServer(text: string | undefined): { ipAddr: string; port: number } | undefined {
  const url = text ? URL.parse(`dns://${text}`) : undefined;
  const address = parseRange(url?.hostname.replace(/^\[|\]$/g, "") ?? "");
  if (text && !address) throw new Error(`SANDBOX_DNS must be ADDRESS[:PORT], not "${text}"`);
  return address && { ipAddr: address.text, port: Number(url!.port || 53) };
}

class Gateway implements Surroundings {
  readonly log: ConnLog;
  readonly proxy = Proxy.fromEnvironment(Deno.env.toObject());
  readonly resolver: Resolver;
  policy!: Policy;
  readonly #around = new Neighbourhood();
  readonly #tunnels = new Set<Tunnel>();
  #tethers = 0;

  constructor(
    readonly launch: Launch,
    readonly publish: (changes: Partial<GatewayStatus>) => void,
  ) {
    this.log = new ConnLog(joinPath(launch.folder, FILES.log), launch.log);
    this.resolver = new Resolver({
      server: dnsServer(Deno.env.get("SANDBOX_DNS")),
      isProxied: (name) => this.proxy?.appliesTo(name) ?? false,
      hasIpv6: this.#around.hasIpv6,
    });
  }

  socket(name: string): string {
    return joinPath(this.launch.sockets, name);
  }

  /** Whatever the new rules forbid is closed and forgotten before they are reported to be in force. */
  async loadRules(): Promise<void> {
    const text = Deno.readTextFileSync(joinPath(this.launch.folder, FILES.rules));
    this.policy = new Policy(JSON.parse(text), this.#around.isClosed);
    this.resolver.forgetForbidden(this.policy);
    for (const tunnel of this.#tunnels) tunnel.judge();
    this.publish({ rules: await sha256(text) });
  }

  async #answerQueries(
    client: Deno.Conn,
    proto: "tcp" | "udp",
    address: string,
    sourcePort: number,
  ): Promise<void> {
    using _ = deadline(client, 30_000);
    const refused = (verdict: Verdict) =>
      this.log.write({
        began: Date.now(),
        proto,
        service: "dns",
        sourcePort,
        address,
        port: 53,
        sent: 0,
        received: 0,
        state: "REJ",
        verdict,
      });
    for (let query; (query = await readFrame(client, MAX_DNS_BYTES));) {
      const answer = await this.resolver.answer(query, this.policy, refused);
      if (!answer) return;
      await send(client, framed(answer));
    }
  }

  /** The relay holds this open, and each of the two knows by it that the other lives. */
  async #tether(relay: Deno.Conn): Promise<void> {
    this.publish({ hasRelay: ++this.#tethers > 0 });
    await relay.read(new Uint8Array(1)).catch(() => {});
    this.publish({ hasRelay: --this.#tethers > 0 });
  }

  async accept(client: Deno.Conn): Promise<void> {
    const [kind, text = "", ...numbers] = new TextDecoder().decode(await readFrame(client, 100))
      .split(" ");
    if (kind === "tether") return this.#tether(client);
    const [address, port = 0, sourcePort = 0] = [parseRange(text), ...numbers.map(Number)];
    if (!address || this.policy.rules.mode === "default") return;
    if (port === 53) {
      return this.#answerQueries(client, kind === "udp" ? kind : "tcp", address.text, sourcePort);
    }
    const tunnel = new Tunnel(this, client, address, port, sourcePort);
    this.#tunnels.add(tunnel);
    await tunnel.run().finally(() => this.#tunnels.delete(tunnel));
  }

  publishPort(port: Port): void {
    let listener;
    try {
      listener = Deno.listen({ hostname: port["host-ip"] ?? "0.0.0.0", port: port["host-port"] });
    } catch (error) {
      throw new Error(`cannot publish ${formatPort(port)}: ${describeError(error)}`);
    }
    serve(listener, 1024, async (outside) => {
      const relay = await Deno.connect({ transport: "unix", path: this.socket(SOCKETS.relay) });
      outside.setNoDelay(true);
      await send(relay, framed(encode(`${port.port}`))).finally(() => join(outside, relay));
    });
  }

  endAll(): void {
    for (const tunnel of this.#tunnels) tunnel.end("RSTO");
  }
}

/** Returns when it is told to end, or when its sandbox's state has gone. */
export async function runGateway(launch: Launch): Promise<void> {
  const { folder, sockets } = launch;
  using held = await claimPidFile(joinPath(folder, FILES.pid));
  if (!held) return;
  const status: GatewayStatus = {
    pid: Deno.pid,
    sockets,
    launch: launch.stamp,
    rules: "",
    hasRelay: false,
  };
  const publish = (changes: Partial<GatewayStatus>) =>
    writeAtomic(joinPath(folder, FILES.status), JSON.stringify(Object.assign(status, changes)));
  const ending = Promise.withResolvers<void>();
  try {
    const gateway = new Gateway(launch, publish);
    launch.ports.forEach((port) => gateway.publishPort(port));
    launch.secrets.forEach((secret, index) =>
      Deno.serve(
        { path: gateway.socket(SOCKETS.broker(index)), onListen() {} },
        (request) => broker(request, secret, gateway),
      )
    );
    const listener = Deno.listen({ transport: "unix", path: gateway.socket(SOCKETS.gateway) });
    Deno.addSignalListener("SIGTERM", () => ending.resolve());
    Deno.addSignalListener("SIGHUP", () => gateway.loadRules().catch(ending.reject));
    setInterval(
      () =>
        lstat(joinPath(folder, FILES.pid)) && lstat(gateway.socket(SOCKETS.gateway)) ||
        ending.resolve(),
      3000,
    );
    await gateway.loadRules();
    // The relay's own limits come first. This one holds should the relay be subverted.
    serve(listener, 2 * MAX_CONNECTIONS, (client) => gateway.accept(client));
    await ending.promise;
    gateway.endAll();
  } catch (error) {
    publish({ error: describeError(error) });
  } finally {
    remove(sockets);
  }
}
