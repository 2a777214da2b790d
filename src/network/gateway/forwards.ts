/** Ports on the host that lead to servers in the sandbox. */

import { describeError, harmless } from "../../../lib/errors.ts";
import { randomHex } from "../../../lib/hash.ts";
import { Channel } from "../../../lib/messages.ts";
import { closeQuietly, join, serve, type Stream } from "../../../lib/sockets.ts";
import type { Port } from "../../config/schema/network_rules.ts";
import { formatPort } from "../../config/schema/network_text.ts";
import type { CompanionRequest } from "../link/protocol.ts";
import type { Unbound } from "./protocol.ts";

const MAX_CLIENTS = 1024;
const DELIVERY_MS = 30_000;
/** How long a UDP client that has gone quiet is still answered. */
const IDLE_MS = 120_000;

type Closable = { close(): void };

/** Without an address, it is all of them, in both families where the host has both. */
function onAddress<T>({ "host-ip": address }: Port, listen: (hostname: string) => T): T {
  if (address) return listen(address);
  try {
    return listen("::");
  } catch {
    // There may be no IPv6. Any other reason is met again here.
    return listen("0.0.0.0");
  }
}

export class Forwards {
  /** By port: its listener, and the connections that came through it. */
  readonly #open = new Map<string, Set<Closable>>();
  readonly #expected = new Map<string, (stream: Stream) => Promise<void>>();

  constructor(readonly ask: (request: CompanionRequest) => Promise<unknown>) {}

  /** The companion has opened the stream that it was asked for. */
  async accept(id: string, stream: Stream): Promise<void> {
    await this.#expected.get(id)?.(stream);
  }

  /** Has the companion connect to the server inside, and returns when `use` is done with that. */
  #deliver({ port, protocol }: Port, use: (stream: Stream) => Promise<void>): Promise<void> {
    const id = randomHex(8);
    return new Promise<void>((resolve, reject) => {
      const timer = setTimeout(reject, DELIVERY_MS);
      this.#expected.set(id, (stream) => {
        clearTimeout(timer);
        this.#expected.delete(id);
        return use(stream).then(resolve, reject);
      });
      this.ask({ call: "deliver", id, port, protocol }).catch(reject);
    }).finally(() => this.#expected.delete(id));
  }

  #listenTcp(port: Port, own: Set<Closable>): void {
    const listener = onAddress(
      port,
      (hostname) => Deno.listen({ hostname, port: port["host-port"] }),
    );
    own.add(listener);
    serve(listener, MAX_CLIENTS, (client) => {
      client.setNoDelay(true);
      own.add(client);
      return this.#deliver(port, (stream) => join(client, stream)).finally(() =>
        own.delete(client)
      );
    });
  }

  #listenUdp(port: Port, own: Set<Closable>): void {
    const socket = onAddress(
      port,
      (hostname) => Deno.listenDatagram({ transport: "udp", hostname, port: port["host-port"] }),
    );
    own.add(socket);
    const clients = new Map<string, (bytes: Uint8Array) => void>();
    const begin = (key: string, from: Deno.Addr) => {
      const opened = Promise.withResolvers<Channel>();
      let [timer, waiting]: [ReturnType<typeof setTimeout>?, number?] = [];
      this.#deliver(port, async (stream) => {
        const channel = new Channel(stream, 128 * 1024);
        opened.resolve(channel);
        for (let reply; (reply = await channel.receive());) await socket.send(reply[1], from);
      }).catch(harmless("the client's next datagram tries again")).finally(() =>
        clients.delete(key)
      );
      clients.set(key, (bytes) => {
        clearTimeout(timer);
        timer = setTimeout(() => opened.promise.then((it) => closeQuietly(it.stream)), IDLE_MS);
        // As on any network, what cannot be carried in time is dropped.
        if ((waiting ??= 0) >= 64) return;
        waiting++;
        opened.promise.then((it) => it.send({}, bytes)).catch(harmless("UDP may lose a datagram"))
          .finally(() => waiting!--);
      });
    };
    (async () => {
      for await (const [bytes, from] of socket) {
        const key = JSON.stringify(from);
        if (!clients.has(key) && clients.size < MAX_CLIENTS) begin(key, from);
        clients.get(key)?.(bytes);
      }
    })().catch(harmless("the port has been taken away"));
  }

  /** Taking a port away cuts its connections. */
  set(ports: readonly Port[]): Unbound[] {
    const wanted = new Map(ports.map((port) => [formatPort(port), port]));
    for (const [key, own] of this.#open) {
      if (wanted.has(key)) continue;
      closeQuietly(...own);
      this.#open.delete(key);
    }
    return [...wanted].filter(([key]) => !this.#open.has(key)).flatMap(([key, port]) => {
      const own = new Set<Closable>();
      try {
        port.protocol === "udp" ? this.#listenUdp(port, own) : this.#listenTcp(port, own);
        this.#open.set(key, own);
        return [];
      } catch (error) {
        return [{ port, why: describeError(error).replace(/ \(os error \d+\)/, "") }];
      }
    });
  }
}
