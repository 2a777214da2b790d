/** Finds a revision of MCP that a server in the sandbox speaks. */

import { type Client, ProtocolError } from "@modelcontextprotocol/client";
import type { LineTransport } from "./transport.ts";

const START_TIMEOUT_MS = 120_000;
/** By then the server is running, and has answered once. */
const DISCOVER_TIMEOUT_MS = 10_000;

/**
 * `initialize` comes first, and `server/discover` only if that is refused. The specification
 * suggests the other order, but some older servers end or fall silent at anything before
 * `initialize`. The SDK's remedy is to start each server twice, with whatever that does twice.
 */
export async function handshake(client: Client, transport: LineTransport): Promise<void> {
  try {
    await client.connect(transport, { timeout: START_TIMEOUT_MS });
  } catch (refusal) {
    if (!(refusal instanceof ProtocolError)) throw refusal;
    client.setVersionNegotiation({ mode: "auto" });
    try {
      await client.connect(transport, { timeout: DISCOVER_TIMEOUT_MS });
    } catch {
      const { supported } = Object(refusal.data);
      if (!Array.isArray(supported)) throw refusal;
      throw new Error(`it speaks only the revisions ${JSON.stringify(supported).slice(0, 200)}`);
    }
  }
}
