/** Streamable HTTP at `/mcp`. Each client has a protocol session; all share the same servers. */

import { describeError, Failure } from "../../lib/errors.ts";
import { lstat, remove } from "../../lib/files.ts";
import { dirname, join } from "../../lib/path.ts";
import { type Door, refusal } from "./door.ts";
import { HttpTransport } from "./sdk.ts";
import { type Served, serveOn } from "./serve.ts";
import { MAX_MESSAGE_BYTES } from "./transport.ts";

/** Clients seldom say goodbye, so past this the one that was heard from least lately is dropped. */
const MAX_CLIENTS = 256;

type Handler = (request: Request) => Promise<Response>;

function failure(status: number, message: string): Response {
  const headers = status === 401 ? { "www-authenticate": "Bearer" } : undefined;
  const body = { jsonrpc: "2.0", id: null, error: { code: -32000, message } };
  return Response.json(body, { status, headers });
}

/** The socket is made in a private folder and moved into place, so it is never open to others. */
async function bindSocket(path: string, handler: Handler): Promise<void> {
  if (lstat(path)) {
    const other = await Deno.connect({ transport: "unix", path }).catch(() => undefined);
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

  private constructor(readonly door: Door) {}

  /** Requests wait until `serve` is called. */
  static async listen(door: Door): Promise<HttpServer> {
    const server = new HttpServer(door);
    const { address } = door;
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
    this.#served.resolve(served);
  }

  #remember(id: string, transport: HttpTransport): void {
    this.#clients.delete(id);
    this.#clients.set(id, transport);
    if (this.#clients.size > MAX_CLIENTS) this.#clients.values().next().value!.close();
  }

  async #answer(request: Request): Promise<Response> {
    const refused = refusal(request.headers, this.door);
    if (refused) return failure(...refused);
    if (URL.parse(request.url)?.pathname !== "/mcp") return failure(404, "the server is at /mcp");
    const id = request.headers.get("mcp-session-id");
    if (id !== null) {
      const known = this.#clients.get(id);
      if (known) this.#remember(id, known);
      return known ? known.handleRequest(request) : failure(404, "there is no such session");
    }
    const transport: HttpTransport = new HttpTransport({
      sessionIdGenerator: () => crypto.randomUUID(),
      onsessioninitialized: (id) => this.#remember(id, transport),
      maxRequestBodySize: MAX_MESSAGE_BYTES,
    });
    transport.onclose = () => this.#clients.delete(transport.sessionId!);
    await serveOn(transport, await this.#served.promise);
    return transport.handleRequest(request);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all([...this.#clients.values()].map((transport) => transport.close()));
    const { address } = this.door;
    if ("path" in address && lstat(address.path)?.isSocket) remove(address.path);
  }
}
