/** Byte streams, with bounded memory for each. */

export function closeQuietly(...connections: ({ close(): void } | undefined)[]): void {
  for (const connection of connections) {
    try {
      connection?.close();
    } catch { /* It is closed already. */ }
  }
}

export async function send(to: Deno.Conn, bytes: Uint8Array): Promise<void> {
  for (let done = 0; done < bytes.length;) {
    done += await to.write(done ? bytes.subarray(done) : bytes);
  }
}

/** Nothing if the stream ends first. */
export async function readExactly(
  from: Deno.Conn,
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
  from: Deno.Conn,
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
  from: Deno.Conn,
  to: Deno.Conn,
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
export async function join(a: Deno.Conn, b: Deno.Conn): Promise<void> {
  await Promise.all([pump(a, b), pump(b, a)]).catch(() => {});
  closeQuietly(a, b);
}

/** Serves each connection and then closes it. Past `limit` at once, new ones are closed unserved. */
export async function serve<Conn extends Deno.Conn>(
  listener: { accept(): Promise<Conn> },
  limit: number,
  handle: (connection: Conn) => Promise<void>,
): Promise<never> {
  let open = 0;
  while (true) {
    // Running out of file descriptors passes. It must not end the listener, nor spin.
    const connection = await listener.accept().catch(() =>
      new Promise<void>((wake) => setTimeout(wake, 50))
    );
    if (!connection) continue;
    if (open >= limit) closeQuietly(connection);
    else {
      open++;
      handle(connection).catch(() => {}).finally(() => (open--, closeQuietly(connection)));
    }
  }
}

/** Closes a connection unless the result is disposed in time. */
export function deadline(connection: Deno.Conn, milliseconds: number): Disposable {
  const timer = setTimeout(() => closeQuietly(connection), milliseconds);
  return { [Symbol.dispose]: () => clearTimeout(timer) };
}
