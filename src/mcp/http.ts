/**
 * Streamable HTTP at `/mcp`. A request of revision 2026-07-28 stands alone, and an older client has
 * a protocol session. All share the same servers.
 */

import {
  createMcpHandler,
  isLegacyRequest,
  WebStandardStreamableHTTPServerTransport as HttpTransport,
} from "@modelcontextprotocol/server";
import { describeError, Failure, harmless } from "../../lib/errors.ts";
import { lstat, remove } from "../../lib/files.ts";
import { dirname, join } from "node:path";
import { type ListenPolicy, refusal } from "./admission.ts";
import { createLastingServer, createServer, type Served } from "./serve.ts";
import { MAX_MESSAGE_BYTES } from "./transport.ts";

/** Clients seldom say goodbye, so past this the one that was heard from least lately is dropped. */
const MAX_CLIENTS = 256;

const LIMIT = { maxRequestBodySize: MAX_MESSAGE_BYTES };

type Handler = (request: Request) => Promise<Response>;

function failure(status: number, message: string): Response {
  const headers = status === 401 ? { "www-authenticate": "Bearer" } : undefined;
  const body = { jsonrpc: "2.0", id: null, error: { code: -32000, message } };
  return Response.json(body, { status, headers });
}

/** The socket is made in a private folder and moved into place, so it is never open to others. */
async function bindSocket(path: string, handler: Handler): Promise<void> {
  if (lstat(path)) {
    const other = await Deno.connect({ transport: "unix", path }).catch(
      harmless("nobody listens there"),
    );
    other?.close();
    if (other || !lstat(path)?.isSocket) throw new Error("that path is in use");
  }
  const folder = Deno.makeTempDirSync({ dir: dirname(path), prefix: "." });
  try {
    Deno.serve({ path: join(folder, "s"), onListen() {} }, handler);
    Deno.chmodSync(join(folder, "s"), 0o600);
    Deno.renameSync(join(folder, "s"), path);
  } finally {
    remove(folder);
  }
}

export class HttpServer implements AsyncDisposable {
  url = "";
  readonly #clients = new Map<string, HttpTransport>();
  readonly #served = Promise.withResolvers<Served>();
  readonly #modern = createMcpHandler(async () => createServer(await this.#served.promise), {
    ...LIMIT,
    // The SDK's own way with older clients has no sessions, and so no cancellation and no changes.
    legacy: "reject",
    // A stream is kept alive through a long call, where a client would give up waiting for headers.
    responseMode: "sse",
  });

  private constructor(readonly policy: ListenPolicy) {}

  /** Requests wait until `serve` is called. */
  static async listen(policy: ListenPolicy): Promise<HttpServer> {
    const server = new HttpServer(policy);
    const { address } = policy;
    const handler = (request: Request) => server.#answer(request);
    try {
      if ("path" in address) {
        await bindSocket(address.path, handler);
        server.url = `unix:${address.path}, at /mcp`;
      } else {
        const { hostname, port } = Deno.serve({ ...address, onListen() {} }, handler).addr;
        server.url = `http://${hostname.includes(":") ? `[${hostname}]` : hostname}:${port}/mcp`;
      }
    } catch (error) {
      throw new Failure(`--listen: ${describeError(error)}`, "Choose another address.");
    }
    return server;
  }

  serve(served: Served): void {
    served.toolbox.listeners.add(() => this.#modern.notify.toolsChanged());
    this.#served.resolve(served);
  }

  #remember(id: string, transport: HttpTransport): void {
    this.#clients.delete(id);
    this.#clients.set(id, transport);
    if (this.#clients.size > MAX_CLIENTS) this.#clients.values().next().value!.close();
  }

  async #answer({ url, method, headers, body }: Request): Promise<Response> {
    const refused = refusal(headers, this.policy);
    if (refused) return failure(...refused);
    if (URL.parse(url)?.pathname !== "/mcp") return failure(404, "the server is at /mcp");
    // Without Deno's signal, which also fires on success and prints a warning when it does. A client
    // that leaves cancels its answer's stream, and that ends the call.
    const request = new Request(url, { method, headers, body });
    const isLegacy = await isLegacyRequest(request, undefined, LIMIT);
    return isLegacy ? this.#answerInSession(request) : this.#modern.fetch(request);
  }

  async #answerInSession(request: Request): Promise<Response> {
    const id = request.headers.get("mcp-session-id");
    if (id !== null) {
      const known = this.#clients.get(id);
      if (known) this.#remember(id, known);
      return known ? known.handleRequest(request) : failure(404, "there is no such session");
    }
    const transport: HttpTransport = new HttpTransport({
      sessionIdGenerator: () => crypto.randomUUID(),
      onsessioninitialized: (id) => this.#remember(id, transport),
      ...LIMIT,
    });
    transport.onclose = () => this.#clients.delete(transport.sessionId!);
    await createLastingServer(await this.#served.promise, "legacy").connect(transport);
    return transport.handleRequest(request);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all([this.#modern, ...this.#clients.values()].map((it) => it.close()));
    const { address } = this.policy;
    if ("path" in address && lstat(address.path)?.isSocket) remove(address.path);
  }
}
