/** The toolbox as an MCP server, for one client. */

import manifest from "../../deno.json" with { type: "json" };
import { writeAll } from "../../lib/report.ts";
import { sleep, within } from "../../lib/time.ts";
import type { Session } from "../sessions/session.ts";
import {
  CallToolRequestSchema,
  ErrorCode,
  type JSONRPCMessage,
  ListToolsRequestSchema,
  type Progress,
  Server,
  type Transport,
} from "./sdk.ts";
import type { Toolbox } from "./toolbox.ts";
import { LineTransport } from "./transport.ts";

/** How long the calls under way may take to answer, once the client has closed its side. */
const PARTING_MS = 10_000;

export interface Served {
  toolbox: Toolbox;
  session: Session;
}

export async function serveOn(transport: Transport, { toolbox, session }: Served): Promise<void> {
  const server = new Server({ name: "sandbox", version: manifest.version }, {
    capabilities: { tools: { listChanged: true } },
  });
  server.setRequestHandler(ListToolsRequestSchema, () => ({ tools: toolbox.tools }));
  server.setRequestHandler(CallToolRequestSchema, ({ params }, { signal, sendNotification }) => {
    const progressToken = params._meta?.progressToken;
    const onProgress = progressToken === undefined
      ? undefined
      : (progress: Progress) =>
        sendNotification({
          method: "notifications/progress",
          params: { ...progress, progressToken },
        })
          .catch(() => {});
    session.note({ role: "call", name: params.name, arguments: params.arguments });
    return toolbox.call(params.name, { arguments: params.arguments, signal, onProgress });
  });
  const announce = () => void server.sendToolListChanged().catch(() => {});
  server.oninitialized = () => toolbox.listeners.add(announce);
  server.onclose = () => toolbox.listeners.delete(announce);
  await server.connect(transport);
}

/** Until the client closes our input, or `interrupted` resolves. */
export async function serveStdio(served: Served, interrupted: Promise<void>): Promise<void> {
  const error = { code: ErrorCode.ParseError, message: "that line is not a JSON-RPC message" };
  const transport: LineTransport = new LineTransport({
    input: Deno.stdin.readable,
    write: (bytes) => writeAll(Deno.stdout, bytes),
    onNoise: () => transport.send({ jsonrpc: "2.0", id: null, error } as unknown as JSONRPCMessage),
  });
  await serveOn(transport, served);
  const parting = transport.ended.then(async (failure) => {
    if (failure) throw failure;
    await sleep(0);
    await within(PARTING_MS, served.toolbox.settled());
    await sleep(0);
  });
  await Promise.race([parting, interrupted]).finally(() => transport.close());
}
