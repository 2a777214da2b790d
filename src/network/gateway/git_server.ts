/** Git's smart HTTP, as git inside speaks it. Nothing of a request is passed on to the git host. */

import { createServer, type IncomingMessage } from "node:http";
import type { Duplex } from "node:stream";
import { concat, fromByteString } from "../../../lib/bytes.ts";
import { fromDuplex, toDuplex } from "../../../lib/duplex.ts";
import { collect } from "../../../lib/process.ts";
import { deadline, send, type Stream } from "../../../lib/sockets.ts";
import { type GitContext, GitExchange } from "./git_exchange.ts";
import { FLUSH, packet } from "./git/wire.ts";
import { harmless } from "../../../lib/errors.ts";

const HEAD_MS = 30_000;
const MAX_ADDRESS = 1000;
const MAX_FETCH_REQUEST_BYTES = 10 * 1024 * 1024;
const PROGRAMS = { fetch: "git-upload-pack", push: "git-receive-pack" } as const;

const NO_LFS = "sandbox does not carry LFS files to or from a remote. " +
  "Ask the user to run `git lfs fetch`, or to push this branch, outside the sandbox.";

function readRequest(client: Stream): Promise<IncomingMessage | undefined> {
  const stream = toDuplex(client);
  const timer = deadline(client, HEAD_MS);
  return new Promise<IncomingMessage | undefined>((resolve) => {
    stream.on("close", () => resolve(undefined));
    createServer({ requestTimeout: 0 }, resolve).emit("connection", stream);
  }).finally(timer[Symbol.dispose]);
}

function whole(message: IncomingMessage): Promise<Uint8Array> {
  const body = ReadableStream.from<Uint8Array<ArrayBuffer>>(
    message.iterator({ destroyOnReturn: false }),
  );
  const isPacked = message.headers["content-encoding"] === "gzip";
  const plain = isPacked ? body.pipeThrough(new DecompressionStream("gzip")) : body;
  return collect(plain, MAX_FETCH_REQUEST_BYTES, "the request");
}

/** One request. `socket` is the supervisor's, and `context` is asked once the request has come. */
export async function serveGit(
  client: Stream,
  socket: string,
  context: () => GitContext | undefined,
): Promise<void> {
  const message = await readRequest(client);
  const current = context();
  if (!message || !current) return;
  const body = fromDuplex(message as unknown as Duplex, () => {});
  const respond = async (status: string, type: string, bytes: Uint8Array) => {
    // Git reads no answer until it has sent all.
    for (const unread = new Uint8Array(65_536); await body.read(unread) !== null;);
    const head = `HTTP/1.1 ${status}\r\ncontent-type: ${type}\r\nconnection: close\r\n\r\n`;
    await send(client, concat([fromByteString(head), bytes]));
  };
  const url = URL.parse(message.url ?? "");
  const address = `${url?.hostname}${url?.pathname}`;
  if (address.includes("/info/lfs/")) {
    // With this status LFS neither asks for a password nor tries again, and it does without locks.
    const text = fromByteString(JSON.stringify({ message: NO_LFS }));
    return respond("501 Not Implemented", "application/vnd.git-lfs+json", text);
  }
  const isFirst = message.method === "GET" && address.endsWith("/info/refs");
  const program = isFirst ? url!.searchParams.get("service") : address.split("/").at(-1);
  const service = (["fetch", "push"] as const).find((it) => PROGRAMS[it] === program);
  if (!service || !isFirst && message.method !== "POST" || address.length > MAX_ADDRESS) {
    const text = fromByteString("sandbox serves only git fetch and git push here\n");
    return respond("404 Not Found", "text/plain", text);
  }
  using exchange = new GitExchange({
    address: address.replace(/\/(info\/refs|[^/]*)$/, ""),
    service,
    isFirst,
    isVersion2: message.headers["git-protocol"] === "version=2",
    preamble: concat(isFirst ? [packet(`# service=${program}\n`), FLUSH] : []),
    body,
    whole: () => whole(message),
  }, current);
  const { bytes, more } = await exchange.answer(socket);
  const type = `application/x-${program}-${isFirst ? "advertisement" : "result"}`;
  await respond("200 OK", type, bytes).catch(harmless("`more` finds the client gone, and logs it"));
  await more?.(client);
}
