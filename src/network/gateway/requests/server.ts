/** One connection whose requests are read. It is Node's server, since Deno's needs a listener of its own. */

import { createServer, type IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { GatewayContext, LastingConnection } from "../context.ts";
import { oneAtATime } from "../pipelining.ts";
import { isDenial } from "../policy.ts";
import { UpstreamConnection } from "./connection.ts";
import { Exchange, headersOf } from "./exchange.ts";
import { Case, type Target } from "./judgement.ts";
import { carryWebSocket } from "./websocket.ts";

const MAX_HEAD_BYTES = 64 * 1024;

/** Each holds some buffers while its reader stalls, so their number bounds the gateway's memory. */
const MAX_CONNECTIONS = 512;
let open = 0;

/** Whether an exchange that is under way would still be let through. */
function isStillAllowed({ judged, judgement: { verdict, keys } }: Exchange): boolean {
  const { context, target: { host, port, real } } = judged;
  const now = judged.byRules();
  if (isDenial(now)) return false;
  if (verdict.rule.startsWith("secrets.")) {
    const names = context.secretsAt(host, port).map(({ name }) => `secrets.${name}`);
    return [verdict.rule, ...keys.map(({ name }) => `secrets.${name}`)].every((it) =>
      names.includes(it)
    );
  }
  return real!.admission.verdict().action === "allow" &&
    (now.action === "allow" || verdict.rule === "once");
}

/** Returns when the connection has ended. `current` says where it leads at that moment, if anywhere. */
export async function serveRequests(
  stream: Duplex,
  current: () => Target | undefined,
  context: GatewayContext,
): Promise<void> {
  if (open >= MAX_CONNECTIONS || stream.destroyed) return void stream.destroy();
  const inTurn = oneAtATime(stream);
  const upstream = new UpstreamConnection();

  const answer = async (asked: IncomingMessage, reply: ServerResponse, isUpgrade = false) => {
    const target = context.isCarrying ? current() : undefined;
    if (!target) return void reply.writeHead(503).end("this key is no longer in the sandbox\n");
    const judged = new Case(asked.method!, asked.url!, headersOf(asked), target, context);
    const exchange = new Exchange(asked, judged, await judged.judge());
    const { refusal } = exchange.judgement;
    if (refusal) return exchange.refuse(reply, refusal.status, refusal.text);
    const lasting: LastingConnection = {
      followRules: () => isStillAllowed(exchange) || lasting.end("RSTO"),
      end: () => void stream.destroy(new Error("it is no longer allowed")),
    };
    context.carried.add(lasting);
    await (isUpgrade
      ? carryWebSocket(exchange, stream, reply, upstream)
      : exchange.run(reply, upstream))
      .finally(() => context.carried.delete(lasting));
  };

  const server = createServer({
    requireHostHeader: false,
    maxHeaderSize: MAX_HEAD_BYTES,
    // Any other offer, such as Java's of HTTP/2, is passed over, and the request is a plain one.
    shouldUpgradeCallback: ({ method, headers }: IncomingMessage) =>
      method === "GET" && headers.upgrade?.toLowerCase() === "websocket" &&
      !headers["transfer-encoding"] && !Number(headers["content-length"]),
  } as object, (asked, reply) => inTurn(() => answer(asked, reply)));
  server.on("upgrade", (asked: IncomingMessage, _: unknown, early: Uint8Array) => {
    if (early.length) stream.unshift(early);
    inTurn(() => {
      // The server has let go of the connection, so an answer that is no upgrade is its last.
      const reply = Object.assign(new ServerResponse(asked), { shouldKeepAlive: false });
      reply.on("finish", () => stream.end()).assignSocket(stream as Socket);
      stream.on("drain", () => reply.emit("drain"));
      return answer(asked, reply, true);
    });
  });
  // Deno hangs up after each answer for a server that does not listen.
  Object.defineProperty(server, "listening", { value: true });
  Object.assign(server, { keepAliveTimeout: 0 }).emit("connection", stream);
  open++;
  await new Promise((resolve) => stream.on("close", resolve).on("error", resolve));
  open--;
  upstream.destroy();
}
