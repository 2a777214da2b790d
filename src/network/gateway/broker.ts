/** Puts a real key in place of its stand-in, for one upstream, and keeps it out of the answer. */

import { concat, fromByteString, toByteString } from "../../../lib/bytes.ts";
import type { Flow } from "./conn_log.ts";
import type { Secret } from "./protocol.ts";
import type { Surroundings } from "./tunnel.ts";

const AUTHENTICATION = ["authorization", "x-api-key", "api-key", "x-goog-api-key"];
const NOT_PASSED_ON =
  /^(host|connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|expect|accept-encoding|range|if-range)$/;

/** Replaces `secret` wherever it is cut. Only what may be its beginning is held back. */
export function redacting(
  secret: string,
  standIn: string,
): TransformStream<Uint8Array, Uint8Array> {
  let held: Uint8Array = new Uint8Array();
  return new TransformStream({
    transform(chunk, controller) {
      const parts = toByteString(concat([held, chunk])).split(secret);
      const last = parts.pop()!;
      let keep = Math.min(secret.length - 1, last.length);
      while (keep > 0 && !secret.startsWith(last.slice(-keep))) keep--;
      held = fromByteString(last.slice(last.length - keep));
      controller.enqueue(
        fromByteString([...parts, last.slice(0, last.length - keep)].join(standIn)),
      );
    },
    flush: (controller) => controller.enqueue(held),
  });
}

function counting(
  onBytes: (count: number) => void,
  onEnd?: () => void,
): TransformStream<Uint8Array, Uint8Array> {
  const transformer = {
    transform: (
      chunk: Uint8Array,
      controller: TransformStreamDefaultController,
    ) => (onBytes(chunk.length), controller.enqueue(chunk)),
    flush: onEnd,
    cancel: onEnd,
  };
  return new TransformStream(transformer);
}

function requestHeaders({ headers }: Request, { standIn, value }: Secret): Headers {
  const kept = [...headers].filter(([name]) => !NOT_PASSED_ON.test(name));
  return new Headers([
    ...kept.map((
      [name, text],
    ) => [name, AUTHENTICATION.includes(name) ? text.replace(standIn, () => value) : text]),
    // An encoding that we cannot undo would hide the key from the redaction.
    ["accept-encoding", "identity"],
  ]);
}

export async function broker(
  request: Request,
  secret: Secret,
  around: Surroundings,
): Promise<Response> {
  const upstream = new URL(secret.upstream);
  const { pathname: path, search } = new URL(request.url);
  const { method } = request;
  const [host, port] = [
    upstream.hostname.replace(/^\[|\]$/g, ""),
    Number(upstream.port || (upstream.protocol === "http:" ? 80 : 443)),
  ];
  const flow: Flow = {
    began: Date.now(),
    proto: "tcp",
    service: "broker",
    sourcePort: 0,
    address: host,
    port,
    serverName: host,
    sent: 0,
    received: 0,
    state: "SF",
    verdict: { action: "allow", rule: `secrets.${secret.name}`, host },
  };
  const log = (status: number, changes?: Partial<Flow>) =>
    around.log.write({
      ...flow,
      ...changes,
      request: { method, path: path.slice(0, 500), status },
    });
  const refuse = (
    status: number,
    why: string,
    changes: Partial<Flow>,
  ) => (log(status, changes), new Response(`${why}\n`, { status }));

  const verdict = around.policy.onHost(host, port);
  if (verdict.action === "deny" && verdict.rule !== "default") {
    return refuse(403, `${host} is denied`, { state: "REJ", verdict });
  }
  let answer: Response;
  try {
    // The origin is ours alone, whatever the request line or the Host header says.
    answer = await fetch(
      `${upstream.origin}${upstream.pathname.replace(/\/$/, "")}${path}${search}`,
      {
        method,
        headers: requestHeaders(request, secret),
        body: request.body?.pipeThrough(counting((count) => flow.sent += count)),
        redirect: "manual",
      },
    );
  } catch (error) {
    const why = `${(error as Error).cause ?? error}`.replaceAll(secret.value, secret.standIn);
    return refuse(502, `could not reach ${upstream.origin}: ${why}`, { state: "S0" });
  }
  const { status, body } = answer;
  const headers = [...answer.headers].filter(([name]) =>
    !NOT_PASSED_ON.test(name) && !/^content-(length|encoding)$/.test(name)
  )
    .map(([name, text]) => [name, text.replaceAll(secret.value, secret.standIn)]);
  if (!body) log(status);
  const safe = body?.pipeThrough(counting((count) => flow.received += count, () => log(status)))
    .pipeThrough(redacting(secret.value, secret.standIn));
  return new Response(safe, { status, headers });
}
