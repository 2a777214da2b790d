/** One connection to a broker. It is Node's server, since Deno's keeps an upgraded socket to itself. */

import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { fromDuplex, toDuplex } from "../../../lib/duplex.ts";
import { send, type Stream } from "../../../lib/sockets.ts";
import { broker, BrokerExchange, type BrokerRequest } from "./broker.ts";
import type { Secret } from "./protocol.ts";
import type { GatewayContext } from "./tunnel.ts";
import { carryWebSocket, encodeHead, headersOf } from "./websocket.ts";
import { harmless } from "../../../lib/errors.ts";
import { oneAtATime } from "./pipelining.ts";

const MAX_HEAD_BYTES = 64 * 1024;

/** A request's body. The upstream may answer without reading all of it. */
class Upload {
  readonly #chunks: AsyncIterator<Uint8Array<ArrayBuffer>>;
  #isOver = false;

  constructor(message: IncomingMessage) {
    this.#chunks = message[Symbol.asyncIterator]();
  }

  readonly stream = new ReadableStream<Uint8Array<ArrayBuffer>>({
    pull: async (controller) => {
      if (this.#isOver) throw new Error("the answer has ended");
      const { done, value } = await this.#chunks.next();
      done ? controller.close() : controller.enqueue(value);
    },
  }, { highWaterMark: 0 });

  /** So that the client can finish sending, read the answer, and use the connection again. */
  async discardRest(): Promise<void> {
    this.#isOver = true;
    while (!(await this.#chunks.next()).done);
  }
}

function toRequest(message: IncomingMessage, upload?: Upload): BrokerRequest {
  const { method = "GET", url = "/" } = message;
  const headers = headersOf(message);
  const hasBody = !/^(GET|HEAD)$/.test(method) &&
    (headers.has("transfer-encoding") || Number(headers.get("content-length")) > 0);
  const path = url.replace(/^[a-z]+:\/\/[^/?#]*/i, "").replace(/^\/?/, "/");
  return { method, url: `http://broker${path}`, headers, body: hasBody && upload?.stream || null };
}

const noKey = (): Response =>
  new Response("the key is not available; start the command again\n", { status: 503 });

async function respond(reply: ServerResponse, { status, headers, body }: Response): Promise<void> {
  reply.writeHead(status, [...headers].flat());
  if (!body) return void reply.end();
  // A stream of events may be silent for long before its first.
  reply.flushHeaders();
  await pipeline(Readable.fromWeb(body as Parameters<typeof Readable.fromWeb>[0]), reply);
}

async function upgrade(
  asked: BrokerRequest,
  client: Stream,
  current: () => Secret | undefined,
  context: GatewayContext,
): Promise<void> {
  const secret = current();
  const isWanted = () =>
    current()?.name === secret!.name && current()?.upstream === secret!.upstream;
  const refusal = secret
    ? await carryWebSocket(new BrokerExchange(asked, secret, context), client, isWanted)
    : noKey();
  if (refusal) {
    // The server has let go of the connection, so its end is what ends the body.
    const head = encodeHead(refusal.status, [...refusal.headers, ["connection", "close"]]);
    await send(client, head).catch(harmless("the loop fails too, and lets go of the upstream"));
    for await (const chunk of refusal.body ?? []) await send(client, chunk);
  }
  client.close();
}

/** Returns when the connection has ended. `current` gives the secret as it is at that moment. */
export function serveBroker(
  client: Stream,
  current: () => Secret | undefined,
  context: GatewayContext,
): Promise<void> {
  const stream = toDuplex(client);
  const inTurn = oneAtATime(stream);
  const options = {
    requireHostHeader: false,
    maxHeaderSize: MAX_HEAD_BYTES,
    // Any other offer, such as Java's of HTTP/2, is passed over, and the request is a plain one.
    shouldUpgradeCallback: ({ method, headers }: IncomingMessage) =>
      method === "GET" && headers.upgrade?.toLowerCase() === "websocket",
  };
  const server = createServer(options, (message, reply) =>
    inTurn(async () => {
      const [secret, upload] = [current(), new Upload(message)];
      await respond(
        reply,
        secret ? await broker(toRequest(message, upload), secret, context) : noKey(),
      );
      if (!message.complete) await upload.discardRest();
    }));
  server.on("upgrade", (message: IncomingMessage, _: unknown, early: Uint8Array) => {
    if (early.length) stream.unshift(early);
    inTurn(() =>
      upgrade(toRequest(message), fromDuplex(stream, () => stream.destroy()), current, context)
    );
  });
  // Deno hangs up after each answer for a server that does not listen.
  Object.defineProperty(server, "listening", { value: true });
  Object.assign(server, { keepAliveTimeout: 0 }).emit("connection", stream);
  return new Promise((resolve) => stream.on("close", resolve));
}
