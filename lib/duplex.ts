/** Between our streams and Node's, for the protocols that Node's modules speak for us. */

import { Buffer } from "node:buffer";
import { Duplex } from "node:stream";
import { harmless } from "./errors.ts";
import { closeQuietly, send, type Stream } from "./sockets.ts";

/** TLS gives one record for each read. */
const RECORD_BYTES = 16 * 1024;
const LARGE_BYTES = 512 * 1024;
/** With more streams than this, none gets a large buffer, so that stalled ones cost little. */
const FEW = 16;
let open = 0;

/** Settles after a read that did not have to wait. */
async function soon(): Promise<undefined> {
  for (let turn = 0; turn < 8; turn++) await undefined;
}

/** Node's streams cost the same for each piece, so what has arrived already is gathered into one. */
function gatherer(stream: Stream): () => Promise<Buffer | null> {
  let [room, isBusy] = [Buffer.alloc(0), false];
  let reading: Promise<number | null> | undefined;
  return async () => {
    if (!reading && room.length < RECORD_BYTES) {
      room = Buffer.allocUnsafeSlow(isBusy && open <= FEW ? LARGE_BYTES : RECORD_BYTES);
    }
    let count = await (reading ?? stream.read(room));
    reading = undefined;
    if (count === null) return null;
    isBusy = count >= RECORD_BYTES;
    while (isBusy && room.length - count >= RECORD_BYTES) {
      reading = stream.read(room.subarray(count));
      const more: number | null | undefined = await Promise.race([
        reading.catch(() => null),
        soon(),
      ]);
      if (!more) break;
      [count, reading] = [count + more, undefined];
    }
    const gathered = room.subarray(0, count);
    room = room.subarray(count);
    return gathered;
  };
}

/** `head` is what has been read from the stream already. Ending the result closes the stream. */
export function toDuplex(stream: Stream, head?: Uint8Array): Duplex {
  const next = gatherer(stream);
  open++;
  const duplex = new Duplex({
    highWaterMark: RECORD_BYTES,
    read: () => void next().then((bytes) => duplex.push(bytes), (error) => duplex.destroy(error)),
    write: (chunk, _, done) => void send(stream, chunk).then(() => done(), done),
    writev: (chunks, done) =>
      void send(stream, Buffer.concat(chunks.map(({ chunk }) => chunk))).then(() => done(), done),
    // TLS has a last word, without which the other end takes what came before for cut short.
    final: (done) =>
      void stream.closeWrite().catch(harmless("it is closed next")).then(
        () => (done(), duplex.destroy()),
      ),
    destroy: (error, done) => (open--, closeQuietly(stream), done(error)),
  });
  if (head) duplex.push(Buffer.from(head));
  // An error with no listener would end the process. Whoever reads or writes is told too.
  return duplex.on("error", () => {});
}

export function fromDuplex(duplex: Duplex, close: () => void): Stream {
  let held: Uint8Array | null = null;
  let wake = () => {};
  for (const event of ["readable", "end", "close", "error"]) duplex.on(event, () => wake());
  return {
    async read(buffer) {
      while (!held?.length && !(held = duplex.read())) {
        if (duplex.readableEnded) return null;
        if (duplex.destroyed) throw new Error("the stream was cut off");
        await new Promise<void>((resolve) => wake = resolve);
      }
      // Node gives one small piece at a time, and each read costs its caller a write.
      let count = 0;
      do {
        const piece = held.subarray(0, buffer.length - count);
        buffer.set(piece, count);
        count += piece.length;
        held = held.subarray(piece.length);
      } while (count < buffer.length && (held = duplex.read()));
      return count;
    },
    write: (bytes) =>
      new Promise((resolve, reject) => {
        const fail = () => reject(new Error("the stream was cut off"));
        // The caller fills its buffer again as soon as this returns.
        duplex.once("close", fail).write(Buffer.from(bytes), (error) => {
          duplex.off("close", fail);
          error ? reject(error) : resolve(bytes.length);
        });
      }),
    closeWrite: () => Promise.resolve(void duplex.end()),
    close,
  };
}
