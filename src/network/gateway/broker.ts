/** Puts a real key in place of its stand-in, for one upstream, and keeps it out of the answer. */

import { type Flow, newFlow } from "./conn_log.ts";
import { isDenial, type Verdict } from "./policy.ts";
import type { Secret } from "./protocol.ts";
import { redacting } from "./redaction.ts";
import type { GatewayContext } from "./tunnel.ts";

const AUTHENTICATION = ["authorization", "x-api-key", "api-key", "x-goog-api-key"];
const NOT_PASSED_ON =
  /^(host|connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|expect|accept-encoding|range|if-range)$/;

export type BrokerRequest = Pick<Request, "method" | "url" | "headers" | "body">;

function counting(onBytes: (count: number) => void, onEnd?: () => void) {
  return new TransformStream<Uint8Array, Uint8Array>({
    transform(chunk, controller) {
      onBytes(chunk.length);
      controller.enqueue(chunk);
    },
    flush: onEnd,
    cancel: onEnd,
  });
}

/** The key is the one in force when the request came. A new one cuts nothing off. */
export class BrokerExchange {
  readonly flow: Flow;
  readonly url: URL;
  readonly #path: string;

  constructor(
    readonly request: BrokerRequest,
    readonly secret: Secret,
    readonly context: GatewayContext,
  ) {
    const upstream = new URL(secret.upstream);
    const { pathname, search } = new URL(request.url);
    // The origin is ours alone, whatever the request line or the Host header says.
    this.url = new URL(
      `${upstream.origin}${upstream.pathname.replace(/\/$/, "")}${pathname}${search}`,
    );
    this.#path = pathname.slice(0, 500);
    const host = upstream.hostname.replace(/^\[|\]$/g, "");
    this.flow = newFlow({
      service: "broker",
      address: host,
      port: Number(upstream.port || (upstream.protocol === "http:" ? 80 : 443)),
      serverName: host,
      state: "SF",
      verdict: { action: "allow", rule: `secrets.${secret.name}`, host },
    });
  }

  log(status: number, changes?: Partial<Flow>): void {
    const request = { method: this.request.method, path: this.#path, status };
    this.context.log.write({ ...this.flow, ...changes, request });
  }

  #refuse(status: number, why: string, changes: Partial<Flow>): Response {
    this.log(status, changes);
    return new Response(`${why}\n`, { status });
  }

  /** The deny rule that stops it, if any. */
  get denial(): Verdict | undefined {
    const verdict = this.context.policy.onHost(this.flow.address, this.flow.port);
    return isDenial(verdict) ? verdict : undefined;
  }

  /** The answer, if it is not to be sent on. */
  refusal(): Response | undefined {
    const { denial: verdict, secret: { name, paths, refusal } } = this;
    if (verdict) return this.#refuse(403, `${verdict.host} is denied`, { state: "REJ", verdict });
    if (paths && !new RegExp(paths).test(new URL(this.request.url).pathname)) {
      return this.#refuse(403, `${name} is for the model's API alone`, { state: "REJ" });
    }
    return refusal === undefined ? undefined : this.#refuse(401, refusal, { state: "REJ" });
  }

  unreachable(error: unknown): Response {
    const why = this.#hidden(`${(error as Error).cause ?? error}`);
    return this.#refuse(502, `could not reach ${this.url.origin}: ${why}`, { state: "S0" });
  }

  #hidden(text: string): string {
    return text.replaceAll(this.secret.value, this.secret.standIn);
  }

  get requestHeaders(): Headers {
    const { standIn, value } = this.secret;
    const kept = [...this.request.headers].filter(([name]) => !NOT_PASSED_ON.test(name));
    return new Headers([
      ...kept.map((
        [name, text],
      ) => [name, AUTHENTICATION.includes(name) ? text.replace(standIn, () => value) : text]),
      // An encoding that we cannot undo would hide the key from the redaction.
      ["accept-encoding", "identity"],
    ]);
  }

  answerHeaders(headers: Headers): [string, string][] {
    return [...headers].filter(([name]) =>
      !NOT_PASSED_ON.test(name) && !/^content-(length|encoding)$/.test(name)
    ).map(([name, text]) => [name, this.#hidden(text)]);
  }

  /** The upstream's answer, as the sandbox may have it. It is logged when it ends. */
  passOn({ status, headers, body }: Pick<Response, "status" | "headers" | "body">): Response {
    const { flow, secret } = this;
    if (!body) this.log(status);
    const safe = body
      ?.pipeThrough(counting((count) => flow.received += count, () => this.log(status)))
      .pipeThrough(redacting(secret.value, secret.standIn));
    return new Response(safe, { status, headers: this.answerHeaders(headers) });
  }
}

export async function broker(
  request: BrokerRequest,
  secret: Secret,
  context: GatewayContext,
): Promise<Response> {
  const exchange = new BrokerExchange(request, secret, context);
  const [{ flow }, refusal] = [exchange, exchange.refusal()];
  if (refusal) return refusal;
  let answer: Response;
  try {
    answer = await fetch(exchange.url, {
      method: request.method,
      headers: exchange.requestHeaders,
      body: request.body?.pipeThrough(counting((count) => flow.sent += count)),
      redirect: "manual",
    });
  } catch (error) {
    return exchange.unreachable(error);
  }
  return exchange.passOn(answer);
}
