/** One request that may go on: sends it with its keys, and keeps those out of the answer. */

import { type ClientRequest, type IncomingMessage, request, type ServerResponse } from "node:http";
import { Transform } from "node:stream";
import { pipeline } from "node:stream/promises";
import * as zlib from "node:zlib";
import { describeError } from "../../../../lib/errors.ts";
import { type Flow, newFlow } from "../conn_log.ts";
import { authority, TunnelRefused } from "../proxy.ts";
import { passToProxy } from "../proxy_http.ts";
import { dialOne } from "../upstream.ts";
import type { UpstreamConnection } from "./connection.ts";
import type { Case, Judgement } from "./judgement.ts";
import { redactor } from "./redaction.ts";
import { type Header, type Hidden, withKeys } from "./swap.ts";

const HOP_BY_HOP = /^(host|connection|keep-alive|proxy-.*|te|trailer|upgrade|expect)$/i;

/** An answer is searched for keys, so it may come only in an encoding that we can undo. */
const DECODERS = new Map<string, () => Transform>([
  ["gzip", zlib.createGunzip],
  ["deflate", zlib.createInflate],
  ["br", zlib.createBrotliDecompress],
  ["zstd", zlib.createZstdDecompress],
]);

/** How long after a token's first 401 the host is given to hand us the next. */
const RENEWAL_MS = 15_000;
let firstRejection = { token: "", at: 0 };

export function headersOf({ rawHeaders }: IncomingMessage): Header[] {
  return rawHeaders.flatMap((name, at): Header[] => at % 2 ? [] : [[name, rawHeaders[at + 1]!]]);
}

const without = (headers: readonly Header[], names: RegExp): Header[] =>
  headers.filter(([name]) => !names.test(name));

/** A range could cut a key in two, and so could a WebSocket's compression hide one. */
function searchable(headers: readonly Header[]): Header[] {
  const known = (text: string) =>
    text.split(",").filter((it) => DECODERS.has(it.split(";")[0]!.trim())).join(",").trim();
  return without(headers, /^(range|if-range|sec-websocket-extensions)$/i).map((
    [name, text],
  ) => [name, /^accept-encoding$/i.test(name) ? known(text) || "identity" : text]);
}

export class Exchange {
  readonly flow: Flow;
  /** All the keys of this host, since it may repeat one that an earlier request brought. */
  readonly hidden: Hidden[];
  readonly #headers: Header[];

  constructor(
    readonly asked: IncomingMessage,
    readonly judged: Case,
    readonly judgement: Judgement,
  ) {
    const { host, port } = judged.target;
    const { verdict, keys } = judgement;
    const service = verdict.rule.startsWith("secrets.") ? "broker" : "http";
    this.flow = newFlow({ service, address: host, port, serverName: host, state: "SF", verdict });
    const { headers, encoded } = withKeys(without(judged.headers, HOP_BY_HOP), keys);
    const plain = judged.secrets.flatMap(({ value, standIns }): Hidden[] =>
      value ? [[value, standIns[0]!]] : []
    );
    this.hidden = [...encoded, ...plain].sort(([a], [b]) => b.length - a.length);
    this.#headers = this.hidden.length ? searchable(headers) : headers;
  }

  log(status: number, state = this.flow.state): void {
    const { method, loggedPath: path, context } = this.judged;
    const request = { method, path, status };
    context.log.write({ ...this.flow, state, request });
  }

  #redacted(text: string): string {
    return this.hidden.reduce((soFar, [key, standIn]) => soFar.split(key).join(standIn), text);
  }

  refuse(reply: ServerResponse, status: number, text: string, state: Flow["state"] = "REJ"): void {
    this.log(status, state);
    const body = `${this.#redacted(text)}\n`;
    const again = status === 503 ? { "retry-after": "2" } : {};
    reply.writeHead(status, { "content-type": "text/plain", ...again }).end(body);
  }

  answerHeaders(answer: IncomingMessage): Header[] {
    return without(without(headersOf(answer), HOP_BY_HOP), /^transfer-encoding$/i)
      .filter(([name]) => this.#redacted(name) === name)
      .map(([name, text]) => [name, this.#redacted(text)]);
  }

  /** A key's host is the user's own choice, so it is dialled by its name, even on the LAN. */
  #route() {
    const { target: { host, port, isTls, real }, context } = this.judged;
    const isKeyed = this.flow.service === "broker";
    const isLocal = /^(localhost|127\.[\d.]+|::1)$/.test(host);
    const proxy = !isKeyed
      ? real!.proxy()
      : isLocal
      ? undefined
      : context.proxies.choose([host], port, !isTls);
    const dial = () => proxy?.tunnel(host, port) ?? (isKeyed ? dialOne(host, port) : real!.dial());
    return { proxy, dial };
  }

  start(connection: UpstreamConnection, more: readonly Header[] = []): ClientRequest {
    const { method, target, target: { host, port, isTls }, pathAndQuery: path } = this.judged;
    const named = authority(host, port).replace(isTls ? /:443$/ : /:80$/, "");
    const hasBody = this.#headers.some(([name]) =>
      /^(content-length|transfer-encoding)$/i.test(name)
    );
    // Node would send these as chunks.
    const empty = !hasBody && !/^(GET|HEAD|DELETE|OPTIONS|TRACE)$/.test(method);
    const headers = [
      ["Host", named],
      ...this.#headers,
      ...more,
      empty ? ["Content-Length", "0"] : [],
    ];
    const agent = connection.via(target, this.#route().dial);
    return request({
      agent,
      host: `${isTls}.${host}`,
      port,
      method,
      path,
      headers: headers.flat(),
    });
  }

  /** The host may have renewed the login a moment ago. A 503 has the agent try again. */
  #mayBeStale(): boolean {
    const token = this.judgement.keys.find((it) => it.isRenewed)?.value;
    if (token && token !== firstRejection.token) firstRejection = { token, at: Date.now() };
    return !!token && Date.now() - firstRejection.at < RENEWAL_MS;
  }

  async passBack(answer: IncomingMessage, reply: ServerResponse): Promise<void> {
    const status = answer.statusCode!;
    if (status === 401 && this.#mayBeStale()) {
      answer.destroy();
      return this.refuse(reply, 503, "the login is being renewed; try again");
    }
    const hasBody = this.judged.method !== "HEAD" && ![204, 304].includes(status) &&
      answer.headers["content-length"] !== "0";
    const isSearched = this.hidden.length > 0 && hasBody;
    const encoding = isSearched && answer.headers["content-encoding"]?.toLowerCase() || "identity";
    if (encoding !== "identity" && !DECODERS.has(encoding)) {
      answer.destroy();
      throw new Error("it answered in a form that was not asked for");
    }
    const headers = this.answerHeaders(answer);
    const kept = isSearched ? without(headers, /^content-(length|encoding)$/i) : headers;
    // A stream of events may be silent for long before its first.
    reply.writeHead(status, kept.flat()).flushHeaders();
    const redact = redactor(isSearched ? this.hidden : []);
    const passing = new Transform({
      highWaterMark: 0,
      transform: (chunk, _, done) =>
        done(null, (this.flow.received += chunk.length, redact(chunk))),
      flush: (done) => done(null, redact(new Uint8Array(), true)),
    });
    const decoder = DECODERS.get(encoding)?.();
    await pipeline([answer, ...decoder ? [decoder] : [], passing, reply])
      .then(() => this.log(status), () => this.log(status, "RSTO"));
  }

  /** With a kept connection that the server has just closed, the client meets what it would bare. */
  fail(error: unknown, reply: ServerResponse, sent?: ClientRequest): void {
    if (reply.headersSent || reply.destroyed || sent?.reusedSocket) {
      this.log(0, "RSTO");
      return void reply.destroy();
    }
    this.refuse(reply, 502, `could not reach ${this.flow.address}: ${describeError(error)}`, "S0");
  }

  async run(reply: ServerResponse, connection: UpstreamConnection): Promise<void> {
    const { asked, judged: { target, pathAndQuery } } = this;
    let sent: ClientRequest | undefined;
    try {
      const outgoing = sent = this.start(connection);
      reply.on("close", () => reply.writableFinished && asked.complete || outgoing.destroy());
      outgoing.once("socket", () => {
        asked.on("data", (chunk) => this.flow.sent += chunk.length).pipe(outgoing);
      });
      await this.passBack(
        await new Promise((resolve, reject) =>
          outgoing.on("response", resolve).on("error", reject)
        ),
        reply,
      );
    } catch (error) {
      if (!(error instanceof TunnelRefused) || target.isTls || this.hidden.length) {
        return this.fail(error, reply, sent);
      }
      await passToProxy(asked, reply, this.#route().proxy!, target, pathAndQuery)
        .finally(() => this.log(reply.statusCode));
    } finally {
      // So that the client can finish sending, read the answer, and use the connection again.
      asked.unpipe().resume();
    }
  }
}
