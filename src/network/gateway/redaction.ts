/** Puts the stand-in back wherever an answer repeats the key. */

import { concat, fromByteString, toByteString } from "../../../lib/bytes.ts";
import { readExactly, type Stream } from "../../../lib/sockets.ts";

/** Replaces `secret` wherever it is cut. Only what may be its beginning is held back. */
function redactor(secret: string, standIn: string) {
  let held = "";
  return (chunk: Uint8Array, isLast: boolean): Uint8Array => {
    const parts = (held + toByteString(chunk)).split(secret);
    const last = parts.pop()!;
    let keep = isLast ? 0 : Math.min(secret.length - 1, last.length);
    while (keep > 0 && !secret.startsWith(last.slice(-keep))) keep--;
    held = last.slice(last.length - keep);
    return fromByteString([...parts, last.slice(0, last.length - keep)].join(standIn));
  };
}

export function redacting(
  secret: string,
  standIn: string,
): TransformStream<Uint8Array, Uint8Array> {
  const redact = redactor(secret, standIn);
  return new TransformStream({
    transform: (chunk, controller) => controller.enqueue(redact(chunk, false)),
    flush: (controller) => controller.enqueue(redact(new Uint8Array(), true)),
  });
}

// A WebSocket frame's first two bytes, from RFC 6455.
const [FINAL, RESERVED, CONTROL, OPCODE, MASKED] = [0x80, 0x70, 0x08, 0x0f, 0x80];
const MAX_CONTROL_BYTES = 125;
const PIECE_BYTES = 64 * 1024;

function frame(first: number, payload: Uint8Array): Uint8Array {
  const { length } = payload;
  const size = length < 126
    ? [length]
    : length < 65536
    ? [126, length >> 8, length]
    : [127, 0, 0, 0, 0, length >> 24, length >> 16, length >> 8, length];
  return concat([new Uint8Array([first, ...size]), payload]);
}

/**
 * A WebSocket server's frames, with each message redacted as a whole. A long frame goes on as
 * several fragments, so no message is ever held in memory.
 */
export async function* redactedFrames(
  server: Stream,
  secret: string,
  standIn: string,
): AsyncGenerator<Uint8Array> {
  const redact = redactor(secret, standIn);
  const take = async (length: number) =>
    await readExactly(server, length) ?? Promise.reject(new Error("a frame was cut short"));
  for (let head; (head = await readExactly(server, 2));) {
    const [first, second] = [head[0]!, head[1]!];
    // Compressed or masked, a key would pass unseen.
    if (first & RESERVED || second & MASKED) throw new Error("a frame cannot be read");
    let left = second < 126
      ? second
      : (await take(second === 126 ? 2 : 8)).reduce((size, byte) => size * 256 + byte, 0);
    if (first & CONTROL) {
      if (left > MAX_CONTROL_BYTES) throw new Error("a control frame is too long");
      const payload = redactor(secret, standIn)(await take(left), true);
      yield frame(first, payload.subarray(0, MAX_CONTROL_BYTES));
      continue;
    }
    let opcode = first & OPCODE;
    do {
      const piece = await take(Math.min(left, PIECE_BYTES));
      left -= piece.length;
      const final = left ? 0 : first & FINAL;
      yield frame(final | opcode, redact(piece, final !== 0));
      opcode = 0;
    } while (left);
  }
}
