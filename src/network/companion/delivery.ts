/** Joins someone who came to a forwarded port to the server inside. */

import { Channel, encodeMessage } from "../../../lib/messages.ts";
import { closeQuietly, join, send, type Stream } from "../../../lib/sockets.ts";
import type { CompanionRequest } from "../link/protocol.ts";
import type { CompanionEnd } from "../link/transport.ts";
import { harmless } from "../../../lib/errors.ts";

/** A server may listen on loopback alone, or on the container's address alone. */
async function connect(port: number): Promise<Deno.TcpConn | undefined> {
  const own = Deno.networkInterfaces().map(({ address }) => address);
  for (const hostname of new Set(["127.0.0.1", "::1", ...own])) {
    const server = await Deno.connect({ hostname, port }).catch(harmless("the next is tried"));
    if (server) return server;
  }
}

/** Each message on the stream is one datagram. */
async function exchangeDatagrams(stream: Stream, port: number): Promise<void> {
  const channel = new Channel(stream, 128 * 1024);
  const socket = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });
  (async () => {
    for await (const [bytes] of socket) await channel.send({}, bytes);
  })().catch(harmless("the delivery has ended"));
  try {
    for (let message; (message = await channel.receive());) {
      await socket.send(message[1], { transport: "udp", hostname: "127.0.0.1", port });
    }
  } finally {
    closeQuietly(socket);
  }
}

export async function deliver(
  link: CompanionEnd,
  { id, port, protocol }: CompanionRequest & { call: "deliver" },
): Promise<void> {
  const stream = await link.open();
  try {
    await send(stream, encodeMessage({ kind: "delivery", id }));
    if (protocol === "udp") return await exchangeDatagrams(stream, port);
    const server = await connect(port);
    server?.setNoDelay(true);
    if (server) await join(stream, server);
  } finally {
    closeQuietly(stream);
  }
}
