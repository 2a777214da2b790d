/** Hands each connection and DNS query from the sandbox to the gateway, unread. */

import { encodeMessage } from "../../../lib/messages.ts";
import {
  closeQuietly,
  deadline,
  framed,
  join,
  readFrame,
  send,
  serve,
  type Stream,
} from "../../../lib/sockets.ts";
import { waitFor } from "../../../lib/time.ts";
import { originalDestination } from "../rules/divert.ts";
import { FIRST_BROKER_PORT, GH_SOCKET, GIT_PORT } from "../../config/tables/addresses.ts";
import {
  type Client,
  DNS_PORT,
  FIRST_RELAY_PORT,
  MAX_CONNECTIONS,
  MAX_DNS_BYTES,
  type Opening,
  RELAY_PORTS,
} from "../link/protocol.ts";
import type { CompanionEnd } from "../link/transport.ts";
import { harmless } from "../../../lib/errors.ts";

const MAX_QUERIES = 256;

/** The relay before this one may take a moment to let go. */
async function bound<T>(bind: () => T): Promise<T> {
  let result: T | undefined;
  await waitFor(() => {
    try {
      return !!(result = bind());
    } catch (error) {
      if (error instanceof Deno.errors.AddrInUse) return false;
      throw error;
    }
  }, 3000);
  return result ?? bind();
}

function listen(hostname: string, port: number): Promise<Deno.TcpListener> {
  return bound(() => Deno.listen({ hostname, port, tcpBacklog: MAX_CONNECTIONS }));
}

export class Relay {
  #queries = 0;
  #brokers = 0;
  #isDiverting = false;
  readonly #clients = new Set<Client>();

  constructor(readonly link: CompanionEnd) {}

  async #open(opening: Opening): Promise<Stream> {
    const stream = await this.link.open();
    await send(stream, encodeMessage(opening)).catch(() => closeQuietly(stream));
    return stream;
  }

  async #pass(client: Deno.TcpConn | Deno.UnixConn, opening: Opening): Promise<void> {
    if ("setNoDelay" in client) client.setNoDelay(true);
    await join(client, await this.#open(opening));
  }

  async #divert(client: Deno.TcpConn): Promise<void> {
    const { localAddr, remoteAddr } = client;
    const to = originalDestination(localAddr, remoteAddr.hostname);
    if (to) await this.#pass(client, { kind: "connection", ...to, sourcePort: remoteAddr.port });
  }

  async #ask(socket: Deno.DatagramConn, query: Uint8Array, from: Deno.NetAddr): Promise<void> {
    const gateway = await this.#open({ kind: "query", sourcePort: from.port });
    try {
      using _ = deadline(gateway, 20_000);
      await send(gateway, framed(query));
      const answer = await readFrame(gateway, 65535);
      if (answer) await socket.send(answer, from);
    } finally {
      closeQuietly(gateway);
    }
  }

  async #answerQueries(socket: Deno.DatagramConn): Promise<void> {
    while (true) {
      // One datagram that cannot be received must not end the service.
      const [query, from] = await socket.receive(new Uint8Array(MAX_DNS_BYTES)).catch(() => []);
      if (!query || this.#queries >= MAX_QUERIES) continue;
      this.#queries++;
      this.#ask(socket, query, from as Deno.NetAddr).catch(
        harmless("the resolver inside asks again"),
      ).finally(() => this.#queries--);
    }
  }

  async #startDiverting(): Promise<void> {
    const listeners = Array.from({ length: RELAY_PORTS }, (_, index) => FIRST_RELAY_PORT + index)
      .map((port) => listen("::", port).catch(() => listen("0.0.0.0", port)));
    serve(await Promise.all(listeners), MAX_CONNECTIONS, (client) => this.#divert(client));
    const datagrams = (hostname: string) =>
      bound(() => Deno.listenDatagram({ transport: "udp", hostname, port: DNS_PORT }));
    this.#answerQueries(await datagrams("127.0.0.1"));
    datagrams("::1").then(
      (socket) => this.#answerQueries(socket),
      harmless("there may be no IPv6"),
    );
  }

  /** Adds the listeners that are not there yet. */
  async listen(isDiverted: boolean, brokers: number, clients: readonly Client[]): Promise<void> {
    for (const kind of clients.filter((it) => !this.#clients.has(it))) {
      const listener = kind === "git"
        ? await listen("127.0.0.1", GIT_PORT)
        : await bound(() => Deno.listen({ transport: "unix", path: `\0${GH_SOCKET}` }));
      serve<Deno.TcpConn | Deno.UnixConn>(listener, 32, (client) => this.#pass(client, { kind }));
      this.#clients.add(kind);
    }
    for (; this.#brokers < brokers; this.#brokers++) {
      const index = this.#brokers;
      const listener = await listen("127.0.0.1", FIRST_BROKER_PORT + index);
      serve(listener, 256, (client) => this.#pass(client, { kind: "broker", index }));
    }
    if (isDiverted && !this.#isDiverting) await this.#startDiverting();
    this.#isDiverting ||= isDiverted;
  }
}
