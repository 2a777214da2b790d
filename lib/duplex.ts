/** Between our streams and Node's, for the protocols that Node's modules speak for us. */

import { Buffer } from "node:buffer";
import { Duplex } from "node:stream";
import { closeQuietly, send, type Stream } from "./sockets.ts";

/** `head` is what has been read from the stream already. Ending the result closes the stream. */
export function toDuplex(stream: Stream, head?: Uint8Array): Duplex {
  const duplex = new Duplex({
    read() {
      const buffer = Buffer.allocUnsafe(65536);
      stream.read(buffer).then(
        (count) => duplex.push(count === null ? null : buffer.subarray(0, count)),
        (error) => duplex.destroy(error),
      );
    },
    writev: (chunks, done) =>
      void send(stream, Buffer.concat(chunks.map(({ chunk }) => chunk))).then(() => done(), done),
    final: (done) => (done(), duplex.destroy()),
    destroy: (error, done) => (closeQuietly(stream), done(error)),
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
