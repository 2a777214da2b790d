/** A WebSocket: the handshake is a request like any other, and then frames go both ways. */

import type { IncomingMessage, ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import { fromByteString } from "../../../../lib/bytes.ts";
import { fromDuplex } from "../../../../lib/duplex.ts";
import { pump, send, type Stream } from "../../../../lib/sockets.ts";
import type { UpstreamConnection } from "./connection.ts";
import type { Exchange } from "./exchange.ts";
import { redactedFrames } from "./redaction.ts";
import type { Header } from "./swap.ts";

const UPGRADE: Header[] = [["Connection", "Upgrade"], ["Upgrade", "websocket"]];

async function carry(
  exchange: Exchange,
  client: Stream,
  server: Stream,
  answer: IncomingMessage,
): Promise<void> {
  const { flow, hidden } = exchange;
  const back = async () => {
    const lines = [...UPGRADE, ...exchange.answerHeaders(answer)].map((it) =>
      `${it.join(": ")}\r\n`
    );
    await send(client, fromByteString(`HTTP/1.1 101 Switching Protocols\r\n${lines.join("")}\r\n`));
    if (!hidden.length) return await pump(server, client, (count) => flow.received += count);
    for await (const frame of redactedFrames(server, hidden)) {
      await send(client, frame);
      flow.received += frame.length;
    }
  };
  // A WebSocket has no half-close, so the end of either side is the end of both.
  await Promise.race([pump(client, server, (count) => flow.sent += count), back()])
    .then(() => exchange.log(101), () => exchange.log(101, "RSTO"));
  client.close();
  server.close();
}

/**
 * Returns when it has ended. None of the client's bytes go on before the upstream has agreed: it
 * would read them as another request.
 */
export async function carryWebSocket(
  exchange: Exchange,
  client: Duplex,
  reply: ServerResponse,
  connection: UpstreamConnection,
): Promise<void> {
  const streamOf = (duplex: Duplex) => fromDuplex(duplex, () => duplex.destroy());
  try {
    const [answer, server] = await new Promise<[IncomingMessage, Duplex?]>((resolve, reject) =>
      exchange.start(connection, UPGRADE)
        .on("upgrade", (answer, socket, early) => {
          if (early.length) socket.unshift(early);
          resolve([answer, socket]);
        })
        .on("response", (answer) => resolve([answer])).on("error", reject).end()
    );
    if (!server) return await exchange.passBack(answer, reply);
    const { upgrade, "sec-websocket-extensions": extensions } = answer.headers;
    if (upgrade?.toLowerCase() !== "websocket" || extensions && exchange.hidden.length) {
      server.destroy();
      throw new Error("it answered in a form that was not asked for");
    }
    await carry(exchange, streamOf(client), streamOf(server), answer);
  } catch (error) {
    exchange.fail(error, reply);
  }
}
