/** MCP's stdio framing, on Deno's own streams. The SDK's is for Node's, and copies at each chunk. */

import type { JSONRPCMessage, Transport } from "@modelcontextprotocol/server";
import { linesOf } from "../../lib/lines.ts";
import { encode } from "../../lib/bytes.ts";

export const MAX_MESSAGE_BYTES = 64 * 1024 * 1024;

export interface Wire {
  input: AsyncIterable<Uint8Array>;
  write(bytes: Uint8Array): void | Promise<void>;
  /** Gets each line that is not a message. */
  onNoise(line: string): void;
}

export class LineTransport implements Transport {
  onmessage?: (message: JSONRPCMessage) => void;
  onclose?: () => void;
  readonly #ended = Promise.withResolvers<unknown>();
  #reading?: Promise<void>;

  constructor(readonly wire: Wire) {}

  /** Resolves when the input has ended, with the error if one ended it. The owner then closes. */
  get ended(): Promise<unknown> {
    return this.#ended.promise;
  }

  async #read(): Promise<void> {
    for await (const line of linesOf(this.wire.input, MAX_MESSAGE_BYTES)) {
      try {
        const message = JSON.parse(line);
        if (message.jsonrpc !== "2.0") throw new TypeError();
        this.onmessage?.(message);
      } catch {
        if (line.trim()) this.wire.onNoise(line);
      }
    }
  }

  start(): Promise<void> {
    this.#reading ??= this.#read().then(this.#ended.resolve, this.#ended.resolve);
    return Promise.resolve();
  }

  async send(message: JSONRPCMessage): Promise<void> {
    await this.wire.write(encode(`${JSON.stringify(message)}\n`));
  }

  /** Lets go of its user and leaves the streams open, so a refused handshake can have a second. */
  close(): Promise<void> {
    const { onclose } = this;
    this.onmessage = this.onclose = undefined;
    onclose?.();
    return Promise.resolve();
  }
}
