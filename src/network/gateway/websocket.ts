/** A brokered WebSocket: the handshake is a request like any other, and then frames go both ways. */

import { type IncomingMessage, request, STATUS_CODES } from "node:http";
import type { Duplex } from "node:stream";
import { fromByteString } from "../../../lib/bytes.ts";
import { fromDuplex, toDuplex } from "../../../lib/duplex.ts";
import { closeQuietly, deadline, pump, send, type Stream } from "../../../lib/sockets.ts";
import type { BrokerExchange } from "./broker.ts";
import { Proxies } from "./proxy.ts";
import { redactedFrames } from "./redaction.ts";
import type { LastingConnection } from "./tunnel.ts";
import { dialOne } from "./upstream.ts";

const HANDSHAKE_MS = 60_000;
const UPGRADE = { connection: "Upgrade", upgrade: "websocket" };

export function headersOf({ rawHeaders }: IncomingMessage): Headers {
  return new Headers(rawHeaders.flatMap((name, at) => at % 2 ? [] : [[name, rawHeaders[at + 1]!]]));
}

export function encodeHead(status: number, headers: readonly [string, string][]): Uint8Array {
  const lines = headers.map(([name, text]) => `${name}: ${text}\r\n`).join("");
  return fromByteString(`HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ""}\r\n${lines}\r\n`);
}

async function dial({ url, flow: { address: host, port } }: BrokerExchange): Promise<Deno.Conn> {
  const isTls = url.protocol === "https:";
  const proxy = new Proxies(Deno.env.toObject()).choose([host], port, !isTls);
  const plain = await (proxy ? proxy.tunnel(host, port) : dialOne(host, port));
  if (!isTls) return plain;
  try {
    const secured = await Deno.startTls(plain as Deno.TcpConn, { hostname: host });
    using _ = deadline(secured, HANDSHAKE_MS);
    await secured.handshake().catch((error) => (closeQuietly(secured), Promise.reject(error)));
    return secured;
  } catch (error) {
    closeQuietly(plain);
    throw error;
  }
}

async function shakeHands(exchange: BrokerExchange, upstream: Duplex): Promise<IncomingMessage> {
  const { url, requestHeaders } = exchange;
  // Without extensions there is no compression, which would hide the key from the redaction.
  const headers = [...requestHeaders, ["host", url.host], ...Object.entries(UPGRADE)]
    .filter(([name]) => !/^(sec-websocket-extensions|content-length)$/.test(name!)).flat();
  using _ = deadline({ close: () => upstream.destroy() }, HANDSHAKE_MS);
  const answer = await new Promise<IncomingMessage>((resolve, reject) =>
    request({ createConnection: () => upstream, path: url.pathname + url.search, headers })
      .on("upgrade", (answer, _socket, early) => {
        if (early.length) upstream.unshift(early);
        resolve(answer);
      })
      .on("response", resolve).on("error", reject).end()
  );
  const { upgrade, "content-encoding": encoding = "identity" } = answer.headers;
  const isReadable = answer.statusCode === 101
    ? upgrade?.toLowerCase() === "websocket" && !answer.headers["sec-websocket-extensions"]
    : encoding === "identity";
  if (!isReadable) throw new Error("it answered in a form that was not asked for");
  return answer;
}

async function carry(
  exchange: BrokerExchange,
  client: Stream,
  server: Stream,
  headers: Headers,
  isWanted: () => boolean,
): Promise<void> {
  const { context, flow, secret } = exchange;
  const connection: LastingConnection = {
    followRules() {
      const { denial } = exchange;
      flow.verdict = denial ?? flow.verdict;
      if (denial || !isWanted()) connection.end("RSTO");
    },
    end(state) {
      if (!context.carried.delete(connection)) return;
      exchange.log(101, { state });
      closeQuietly(client, server);
    },
  };
  context.carried.add(connection);
  // The rules may have changed during the handshake.
  connection.followRules();
  const back = async () => {
    await send(
      client,
      encodeHead(101, [...Object.entries(UPGRADE), ...exchange.answerHeaders(headers)]),
    );
    for await (const frame of redactedFrames(server, secret.value, secret.standIn)) {
      await send(client, frame);
      flow.received += frame.length;
    }
  };
  // A WebSocket has no half-close, so the end of either side is the end of both.
  await Promise.race([pump(client, server, (count) => flow.sent += count), back()])
    .then(() => connection.end("SF"), () => connection.end("RSTO"));
}

/**
 * Gives the answer if there is to be no WebSocket, and otherwise returns when it has ended. None of
 * the client's bytes go on before the upstream has agreed: it would read them as another request.
 */
export async function carryWebSocket(
  exchange: BrokerExchange,
  client: Stream,
  isWanted: () => boolean,
): Promise<Response | undefined> {
  const objection = exchange.refusal();
  if (objection) return objection;
  let upstream: Duplex | undefined;
  const close = () => void upstream?.destroy();
  try {
    const answer = await shakeHands(exchange, upstream = toDuplex(await dial(exchange)));
    const [status, headers] = [answer.statusCode!, headersOf(answer)];
    if (status === 101) {
      return void await carry(exchange, client, fromDuplex(upstream, close), headers, isWanted);
    }
    const isEmpty = [204, 205, 304].includes(status);
    if (isEmpty) close();
    const body = isEmpty ? null : ReadableStream.from(answer.on("close", close));
    return exchange.passOn({ status, headers, body });
  } catch (error) {
    close();
    return exchange.unreachable(error);
  }
}
