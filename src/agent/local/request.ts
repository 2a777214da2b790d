/** One GET from a hub, with its redirects, and what they say of the file. */

import { Failure } from "../../../lib/errors.ts";

export interface Offer {
  body: ReadableStream<Uint8Array>;
  /** Where in the file the body starts. */
  start: number;
  size: number;
  sha256?: string;
  /** Changes whenever the content does. */
  version?: string;
}

function refusal(url: URL, status: number): Failure {
  const names = "Check model-id, model-file and revision.";
  const access = `${names} For a private or gated model, set HF_TOKEN to a token that may read it.`;
  return new Failure(
    `${url.origin}${url.pathname} answered with status ${status}`,
    { 401: access, 403: access, 404: names }[status] ?? "Try again later.",
  );
}

/** A file in large-file storage is described by the hub's redirect, not by where that leads. */
function describe(url: URL, response: Response, linked?: Headers): Offer {
  const { status, headers, body } = response;
  const range = /^bytes (\d+)-\d+\/(\d+)$/.exec(headers.get("content-range") ?? "");
  const size = linked?.get("x-linked-size") ??
    (status === 206 ? range?.[2] : headers.get("content-length"));
  if (!body || !/^\d+$/.test(size ?? "") || (status === 206 && !range)) {
    throw new Failure(`${url.origin} does not say how large the file is`, "Check HF_ENDPOINT.");
  }
  const linkedTag = linked?.get("x-linked-etag");
  const tag = headers.get("etag");
  return {
    body,
    start: status === 206 ? Number(range![1]) : 0,
    size: Number(size),
    sha256: /^(?:W\/)?"?([0-9a-f]{64})"?$/.exec(linkedTag ?? "")?.[1],
    version: linkedTag ?? (tag && !tag.startsWith("W/") ? tag : undefined),
  };
}

/** Asks for the file from byte `from` on. The server may send all of it instead. */
export async function request(first: URL, from: number, signal: AbortSignal): Promise<Offer> {
  let token = Deno.env.get("HF_TOKEN")?.trim();
  let linked: Headers | undefined;
  for (let url = first, hops = 0; hops < 10; hops++) {
    if (url.origin !== first.origin) token = undefined;
    const headers = new Headers({ "accept-encoding": "identity" });
    if (from) headers.set("range", `bytes=${from}-`);
    if (token) headers.set("authorization", `Bearer ${token}`);
    const response = await fetch(url, { headers, signal, redirect: "manual" });
    const { status } = response;
    if (response.headers.has("x-linked-etag")) linked ??= response.headers;
    if (status === 200 || status === 206) return describe(url, response, linked);
    await response.body?.cancel();
    // The file has become shorter than our part of it.
    if (status === 416 && from) return await request(first, 0, signal);
    const location = response.headers.get("location");
    if (status < 300 || status > 399 || !location) throw refusal(url, status);
    const next = new URL(location, url);
    // `fetch` would read a file: URL from this machine.
    if (next.protocol !== "https:" && next.protocol !== url.protocol) {
      throw new Failure(`${url.origin} redirects from ${url.protocol} to ${next.protocol}`);
    }
    url = next;
  }
  throw new Failure(`${first.origin} redirects without end`, "Check HF_ENDPOINT.");
}
