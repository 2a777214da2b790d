/**
 * Runs in the sandbox's network namespace, and hands every connection and DNS query to the gateway.
 * It decides nothing and knows no secret.
 */

import { remove } from "../../../lib/files.ts";
import { join as joinPath } from "../../../lib/path.ts";
import {
  closeQuietly,
  deadline,
  framed,
  join,
  readFrame,
  send,
  serve,
} from "../../../lib/sockets.ts";
import { waitFor } from "../../../lib/time.ts";
import { originalDestination } from "./divert.ts";
import {
  DNS_PORT,
  FIRST_BROKER_PORT,
  type Kind,
  MAX_CONNECTIONS,
  MAX_DNS_BYTES,
  RELAY_PORT,
  SOCKETS,
} from "./protocol.ts";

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

class Relay {
  #queries = 0;

  constructor(readonly sockets: string) {}

  /** A full queue on a Unix socket refuses at once, where TCP would wait. */
  async dial(name: string, tries = 200): Promise<Deno.UnixConn> {
    try {
      return await Deno.connect({ transport: "unix", path: joinPath(this.sockets, name) });
    } catch (error) {
      if (!tries || !/os error 11\b/.test(`${error}`)) throw error;
      await new Promise((wake) => setTimeout(wake, 10));
      return this.dial(name, tries - 1);
    }
  }

  async open(kind: Kind, ...fields: (string | number)[]): Promise<Deno.Conn> {
    const gateway = await this.dial(SOCKETS.gateway);
    await send(gateway, framed(new TextEncoder().encode([kind, ...fields].join(" ")))).catch(() =>
      closeQuietly(gateway)
    );
    return gateway;
  }

  async divert(client: Deno.TcpConn): Promise<void> {
    const to = originalDestination(client.localAddr.hostname, client.remoteAddr.hostname);
    client.setNoDelay(true);
    if (to) await join(client, await this.open("tcp", to.address, to.port, client.remoteAddr.port));
  }

  async #ask(socket: Deno.DatagramConn, query: Uint8Array, from: Deno.NetAddr): Promise<void> {
    const gateway = await this.open("udp", "127.0.0.1", 53, from.port);
    try {
      using _ = deadline(gateway, 20_000);
      await send(gateway, framed(query));
      const answer = await readFrame(gateway, 65535);
      if (answer) await socket.send(answer, from);
    } finally {
      closeQuietly(gateway);
    }
  }

  async answerQueries(socket: Deno.DatagramConn): Promise<void> {
    while (true) {
      const [query, from] = await socket.receive(new Uint8Array(MAX_DNS_BYTES)).catch(() => []);
      if (!query || this.#queries >= MAX_QUERIES) continue;
      this.#queries++;
      this.#ask(socket, query, from as Deno.NetAddr).catch(() => {}).finally(() => this.#queries--);
    }
  }

  /** A connection to a published port. Its first frame is the port inside. */
  async deliver(outside: Deno.Conn): Promise<void> {
    const port = Number(new TextDecoder().decode(await readFrame(outside, 5)));
    const server = await Deno.connect({ hostname: "127.0.0.1", port }).catch(() =>
      Deno.connect({ hostname: "::1", port })
    );
    server.setNoDelay(true);
    await join(outside, server);
  }
}

/** Returns when the gateway has gone. */
export async function runRelay(
  sockets: string,
  isDiverting: boolean,
  brokers: number,
): Promise<void> {
  const relay = new Relay(sockets);
  for (let index = 0; index < brokers; index++) {
    const listener = await listen("127.0.0.1", FIRST_BROKER_PORT + index);
    serve(
      listener,
      256,
      async (
        client,
      ) => (client.setNoDelay(true), join(client, await relay.dial(SOCKETS.broker(index)))),
    );
  }
  if (isDiverting) {
    serve(
      await listen("::", RELAY_PORT).catch(() => listen("0.0.0.0", RELAY_PORT)),
      MAX_CONNECTIONS,
      (client) => relay.divert(client),
    );
    const datagrams = (hostname: string) =>
      bound(() => Deno.listenDatagram({ transport: "udp", hostname, port: DNS_PORT }));
    relay.answerQueries(await datagrams("127.0.0.1"));
    datagrams("::1").then((socket) => relay.answerQueries(socket), () => {});
    const path = joinPath(sockets, SOCKETS.relay);
    remove(path);
    serve(
      Deno.listen({ transport: "unix", path }),
      MAX_CONNECTIONS,
      (outside) => relay.deliver(outside),
    );
  }
  await (await relay.open("tether")).read(new Uint8Array(1)).catch(() => {});
}
