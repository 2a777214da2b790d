/** The one format in which our processes talk: two lengths, then JSON, then bytes. */

import { concat, encode } from "./bytes.ts";
import { Failure, harmless } from "./errors.ts";
import { closeQuietly, readExactly, send, type Stream } from "./sockets.ts";
import { Queue } from "./time.ts";

const NO_BYTES = new Uint8Array();

export function encodeMessage(head: unknown, bytes: Uint8Array = NO_BYTES): Uint8Array {
  const json = encode(JSON.stringify(head));
  const lengths = new DataView(new ArrayBuffer(8));
  lengths.setUint32(0, json.length);
  lengths.setUint32(4, bytes.length);
  return concat([new Uint8Array(lengths.buffer), json, bytes]);
}

/**
 * Nothing at the end of the stream. It reads no further than the message, so raw bytes may follow.
 * `Head` is the caller's word: what comes from an untrusted side must still be checked.
 */
export async function readMessage<Head>(
  from: Stream,
  maxBytes: number,
): Promise<[Head, Uint8Array] | undefined> {
  const start = await readExactly(from, 8);
  if (!start) return undefined;
  const lengths = new DataView(start.buffer);
  const [headLength, bodyLength] = [lengths.getUint32(0), lengths.getUint32(4)];
  if (headLength + bodyLength > maxBytes) {
    throw new Failure(`a message is longer than the limit of ${maxBytes} bytes`);
  }
  const all = await readExactly(from, headLength + bodyLength);
  if (!all) return undefined;
  const head = JSON.parse(new TextDecoder().decode(all.subarray(0, headLength)));
  if (typeof head !== "object" || head === null) throw new Failure("a message has no head");
  return [head, all.subarray(headLength)];
}

export interface Reply<Value = unknown> {
  value?: Value;
  error?: string;
  remedy?: string;
}

export class Disconnected extends Failure {
  constructor() {
    super("the other side has gone");
  }
}

/** Messages both ways over one stream. Any number of senders may share it. */
export class Channel implements Disposable {
  readonly #sending = new Queue();
  readonly #asking = new Queue();

  constructor(readonly stream: Stream, readonly maxBytes: number) {}

  send(head: object, bytes?: Uint8Array): Promise<void> {
    const message = encodeMessage(head, bytes);
    return this.#sending.run(() => send(this.stream, message)).catch(() => {
      throw new Disconnected();
    });
  }

  /** Nothing once the other side has gone. */
  receive<Head>(): Promise<[Head, Uint8Array] | undefined> {
    return readMessage<Head>(this.stream, this.maxBytes).catch((error) => {
      if (error instanceof Failure) throw error;
      return undefined;
    });
  }

  /** Sends a request and gives the reply's value, or throws its error. One is under way at a time. */
  ask<Value>(request: object): Promise<Value> {
    return this.#asking.run(async () => {
      await this.send(request);
      const [reply] = await this.receive<Reply<Value>>() ?? [];
      if (!reply) throw new Disconnected();
      if (reply.error === undefined) return reply.value as Value;
      throw new Failure(`${reply.error}`, reply.remedy && `${reply.remedy}`);
    });
  }

  /** The other end of `ask`. Returns when the other side has gone. */
  async answer<Request>(handle: (request: Request) => unknown): Promise<void> {
    for (let message; (message = await this.receive<Request>());) {
      let reply: Reply;
      try {
        reply = { value: await handle(message[0]) };
      } catch (error) {
        reply = {
          error: (error as Error).message ?? `${error}`,
          remedy: (error as Failure).remedy,
        };
      }
      await this.send(reply).catch(harmless("the next read sees that the peer has gone"));
    }
  }

  [Symbol.dispose](): void {
    closeQuietly(this.stream);
  }
}
