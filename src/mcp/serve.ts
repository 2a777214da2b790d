/** The toolbox as an MCP server. The SDK gives each client the revision that it asks for. */

import {
  type JSONRPCMessage,
  PARSE_ERROR,
  type Progress,
  Server,
} from "@modelcontextprotocol/server";
import { serveStdio as serveConnection } from "@modelcontextprotocol/server/stdio";
import { writeAll } from "../../lib/report.ts";
import { sleep, within } from "../../lib/time.ts";
import type { Session } from "../sessions/session.ts";
import type { Toolbox } from "./toolbox.ts";
import { LineTransport } from "./transport.ts";
import { harmless } from "../../lib/errors.ts";
import manifest from "../../deno.json" with { type: "json" };

/** How long the calls under way may take to answer, once the client has closed its side. */
const PARTING_MS = 10_000;

export interface Served {
  toolbox: Toolbox;
  session: Session;
}

/** Good for one connection, or for one request over HTTP. */
export function createServer({ toolbox, session }: Served): Server {
  const server = new Server({ name: "sandbox", version: manifest.version }, {
    capabilities: { tools: { listChanged: true } },
  });
  server.setRequestHandler("tools/list", () => ({ tools: toolbox.tools }));
  server.setRequestHandler("tools/call", async ({ params }, { mcpReq: { signal, notify } }) => {
    const { name, arguments: args } = params;
    const progressToken = params._meta?.progressToken;
    const onProgress = progressToken === undefined
      ? undefined
      : (progress: Progress) =>
        notify({ method: "notifications/progress", params: { ...progress, progressToken } })
          .catch(harmless("the client has gone"));
    session.note({ role: "call", name, arguments: args });
    const schema = toolbox.find(name)?.outputSchema;
    const result = await toolbox.call(name, { arguments: args, signal, onProgress });
    // Before 2026-07-28 a structured result had to be an object, so any other is wrapped in one.
    return server.projectCallToolResult(result, schema);
  });
  return server;
}

/** A server that also tells its client when the tools change, for as long as it is connected. */
export function createLastingServer(served: Served, era: "legacy" | "modern"): Server {
  const server = createServer(served);
  const { listeners } = served.toolbox;
  const announce = () => void server.sendToolListChanged().catch(harmless("the client has gone"));
  // A modern client has no handshake to wait for, and hears only what it has subscribed to.
  if (era === "modern") listeners.add(announce);
  else server.oninitialized = () => listeners.add(announce);
  server.onclose = () => listeners.delete(announce);
  return server;
}

/** Until the client closes our input, or `interrupted` resolves. */
export async function serveStdio(served: Served, interrupted: Promise<void>): Promise<void> {
  const error = { code: PARSE_ERROR, message: "that line is not a JSON-RPC message" };
  const transport: LineTransport = new LineTransport({
    input: Deno.stdin.readable,
    write: (bytes) => writeAll(Deno.stdout, bytes),
    onNoise: () => transport.send({ jsonrpc: "2.0", id: null, error } as unknown as JSONRPCMessage),
  });
  const connection = serveConnection(({ era }) => createLastingServer(served, era), { transport });
  const parting = transport.ended.then(async (failure) => {
    if (failure) throw failure;
    // The SDK starts a call, and later writes its answer, in microtasks. Each pause drains those.
    await sleep(0);
    await within(PARTING_MS, served.toolbox.settled());
    await sleep(0);
  });
  await Promise.race([parting, interrupted]).finally(() => connection.close());
}
