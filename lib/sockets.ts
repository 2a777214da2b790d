/** Byte streams, with bounded memory for each. */

import { encode } from "./bytes.ts";
import { harmless } from "./errors.ts";
import { sleep } from "./time.ts";

/** A socket, a pair of pipes, or one stream of many over either. */
export type Stream = Pick<Deno.Conn, "read" | "write" | "closeWrite" | "close">;

export function closeQuietly(...connections: ({ close(): void } | undefined)[]): void {
  for (const connection of connections) {
    try {
      connection?.close();
    } catch { /* It is closed already. */ }
  }
}

export async function send(to: Stream, bytes: Uint8Array): Promise<void> {
  for (let done = 0; done < bytes.length;) {
    done += await to.write(done ? bytes.subarray(done) : bytes);
  }
}

/** Nothing if the stream ends first. */
export async function readExactly(
  from: Stream,
  length: number,
): Promise<Uint8Array | undefined> {
  const bytes = new Uint8Array(length);
  for (let done = 0; done < length;) {
    const read = await from.read(bytes.subarray(done));
    if (read === null) return undefined;
    done += read;
  }
  return bytes;
}

/** A message with its length in two bytes before it, as DNS has over TCP. */
export function framed(message: Uint8Array): Uint8Array {
  const frame = new Uint8Array(2 + message.length);
  frame.set([message.length >> 8, message.length & 0xff]);
  frame.set(message, 2);
  return frame;
}

export async function readFrame(
  from: Stream,
  maxLength: number,
): Promise<Uint8Array | undefined> {
  const [high, low] = await readExactly(from, 2) ?? [];
  return high === undefined || (high << 8 | low!) > maxLength
    ? undefined
    : readExactly(from, high << 8 | low!);
}

const SMALL_BYTES = 4096;
const LARGE_BYTES = 512 * 1024;
const MAX_LARGE = 64;
const spare: Uint8Array[] = [];
let largeInUse = 0;

/**
 * Copies until the end of input, and passes that end on. A stream gets a large buffer only while it
 * fills the small one, and those are few, so thousands of idle or stalled streams cost little.
 */
export async function pump(
  from: Stream,
  to: Stream,
  onBytes?: (count: number) => void,
): Promise<void> {
  const small = new Uint8Array(SMALL_BYTES);
  let large: Uint8Array | undefined;
  const release = () => {
    if (large) spare.push(large), largeInUse--;
    large = undefined;
  };
  try {
    for (let read; (read = await from.read(large ?? small)) !== null;) {
      await send(to, (large ?? small).subarray(0, read));
      onBytes?.(read);
      if (read < SMALL_BYTES) release();
      else if (!large && largeInUse < MAX_LARGE) {
        largeInUse++, large = spare.pop() ?? new Uint8Array(LARGE_BYTES);
      }
    }
  } finally {
    release();
  }
  await to.closeWrite();
}

/** Joins two streams until both have ended or either fails, and closes them. */
export async function join(a: Stream, b: Stream): Promise<void> {
  await Promise.all([pump(a, b), pump(b, a)]).catch(harmless("each peer sees its stream close"));
  closeQuietly(a, b);
}

interface Listener<Conn> {
  accept(): Promise<Conn>;
}

/** Serves each connection and then closes it. Past `limit` at once, new ones are closed unserved. */
export function serve<Conn extends Stream>(
  listeners: Listener<Conn> | Listener<Conn>[],
  limit: number,
  handle: (connection: Conn) => Promise<void>,
): void {
  let open = 0;
  [listeners].flat().forEach(async (listener) => {
    while (true) {
      const connection = await listener.accept().catch((error: Error) => error);
      if (connection instanceof Deno.errors.BadResource) return;
      // Running out of file descriptors passes. It must not end the listener, nor spin.
      if (connection instanceof Error) await sleep(50);
      else if (open >= limit) closeQuietly(connection);
      else {
        open++;
        handle(connection).catch(harmless("one connection must not end the rest"))
          .finally(() => (open--, closeQuietly(connection)));
      }
    }
  });
}

/** Closes a connection unless the result is disposed in time. */
export function deadline(connection: { close(): void }, milliseconds: number): Disposable {
  const timer = setTimeout(() => closeQuietly(connection), milliseconds);
  return { [Symbol.dispose]: () => clearTimeout(timer) };
}

/** A child's pipes, or our own. */
export function pipeStream(
  input: ReadableStream<Uint8Array>,
  output: WritableStream<Uint8Array>,
): Stream {
  const [reader, writer] = [input.getReader(), output.getWriter()];
  let held: Uint8Array | undefined;
  const closedAlready = harmless("it is closed already");
  const closeWrite = () => writer.close().catch(closedAlready);
  return {
    async read(buffer) {
      if (!held?.length) held = (await reader.read()).value;
      if (!held) return null;
      const count = Math.min(buffer.length, held.length);
      buffer.set(held.subarray(0, count));
      held = held.subarray(count);
      return count;
    },
    write: (bytes) => writer.write(bytes).then(() => bytes.length),
    closeWrite,
    close: () => void (closeWrite(), reader.cancel().catch(closedAlready)),
  };
}

/** A socket's path may have about 100 bytes. A longer one is reached through a link, for the moment. */
export async function atSocket<T>(
  path: string,
  use: (options: { transport: "unix"; path: string }) => T,
): Promise<Awaited<T>> {
  if (encode(path).length < 100) return await use({ transport: "unix", path });
  const cut = path.lastIndexOf("/");
  const folder = Deno.makeTempDirSync({ dir: "/tmp", prefix: "ws-" });
  try {
    Deno.symlinkSync(path.slice(0, cut), `${folder}/to`);
    return await use({ transport: "unix", path: `${folder}/to${path.slice(cut)}` });
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
}
