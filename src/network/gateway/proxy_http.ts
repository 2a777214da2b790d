/**
 * Plain HTTP through a proxy that tunnels port 443 only, as a stock Squid does. Such a proxy goes
 * wherever a request says, so each request is read and written anew, for the host that was judged.
 */

import { createServer, type IncomingMessage, request, type ServerResponse } from "node:http";
import { pipeline } from "node:stream/promises";
import { toDuplex } from "../../../lib/duplex.ts";
import type { Stream } from "../../../lib/sockets.ts";
import type { Flow } from "./conn_log.ts";
import { authority, type Proxy } from "./proxy.ts";
import { oneAtATime } from "./pipelining.ts";

const HOP_BY_HOP = /^(host|connection|keep-alive|proxy-.*|te|trailer|upgrade|expect)$/i;
const MAX_ERROR_BYTES = 1024 * 1024;

function endToEnd({ rawHeaders }: IncomingMessage, without?: RegExp): string[] {
  return rawHeaders.filter((_, at) => {
    const name = rawHeaders[at - at % 2]!;
    return !HOP_BY_HOP.test(name) && !without?.test(name);
  });
}

function counted(client: Stream, flow: Flow): Stream {
  return {
    read: (buffer) => client.read(buffer).then((count) => (flow.sent += count ?? 0, count)),
    write: (bytes) => client.write(bytes).then((count) => (flow.received += count, count)),
    closeWrite: () => client.closeWrite(),
    close: () => client.close(),
  };
}

/** A proxy's error page may quote the request, with its punctuation escaped for a URL or for HTML. */
export function withoutToken(page: string, token: string): string {
  const pattern = token.replace(/=+$/, "").replace(/[+/]/g, "(?:[+/]|%\\w\\w|&#\\w+;)");
  return page.replace(new RegExp(pattern, "g"), "hidden");
}

export async function passToProxy(
  asked: IncomingMessage,
  reply: ServerResponse,
  proxy: Proxy,
  { host, port }: { host: string; port: number },
  path = asked.url!.replace(/^[a-z]+:\/\/[^/?#]*\/?/i, "/"),
): Promise<void> {
  // TRACE would have the proxy echo our login.
  if (asked.method === "TRACE" || !path.startsWith("/")) return void reply.writeHead(405).end();
  const target = authority(host, port).replace(/:80$/, "");
  const upstream = toDuplex(await proxy.dial());
  try {
    const login = proxy.token ? ["Proxy-Authorization", `Basic ${proxy.token}`] : [];
    const sent = request({
      createConnection: () => upstream,
      method: asked.method,
      path: `http://${target}${path}`,
      headers: ["Host", target, ...endToEnd(asked), ...login],
    });
    reply.on("close", () => upstream.destroy());
    const answer = await new Promise<IncomingMessage>((resolve, reject) =>
      asked.pipe(sent.on("response", resolve).on("error", reject))
    );
    const status = answer.statusCode!;
    if (status < 400 || !proxy.token || asked.method === "HEAD") {
      return await pipeline(
        answer,
        reply.writeHead(status, endToEnd(answer, /^transfer-encoding$/i)),
      );
    }
    let page = "";
    for await (const chunk of answer) {
      if ((page += chunk.toString("latin1")).length > MAX_ERROR_BYTES) throw new Error("too long");
    }
    reply.writeHead(status, endToEnd(answer, /^(transfer-encoding|content-length)$/i))
      .end(withoutToken(page, proxy.token), "latin1");
  } finally {
    upstream.destroy();
  }
}

/** Returns when the client's connection has ended. `head` is what has been read from it so far. */
export function forwardRequests(
  client: Stream,
  head: Uint8Array,
  proxy: Proxy,
  flow: Flow,
): Promise<void> {
  const stream = toDuplex(counted(client, flow), head);
  flow.sent += head.length;
  const inTurn = oneAtATime(stream);
  const server = createServer(
    { requireHostHeader: false },
    (asked, reply) => inTurn(() => passToProxy(asked, reply, proxy, { ...flow, ...flow.verdict })),
  );
  Object.assign(server, { httpAllowHalfOpen: true }).emit("connection", stream);
  return new Promise((resolve) => stream.on("close", resolve));
}
