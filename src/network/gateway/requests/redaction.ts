/** Puts the stand-in back wherever an answer repeats the key. */

import { Buffer } from "node:buffer";
import { concat } from "../../../../lib/bytes.ts";
import { readExactly, type Stream } from "../../../../lib/sockets.ts";
import type { Hidden } from "./swap.ts";

type Redact = (chunk: Uint8Array, isLast?: boolean) => Uint8Array;

/** Replaces one key wherever it is cut. Only what may be its beginning is held back. */
function replacing(key: Buffer, standIn: Buffer): Redact {
  let held = new Uint8Array();
  return (chunk, isLast) => {
    const { buffer, byteOffset, length } = held.length ? concat([held, chunk]) : chunk;
    const bytes = Buffer.from(buffer, byteOffset, length);
    const parts: Uint8Array[] = [];
    let from = 0;
    for (let at; (at = bytes.indexOf(key, from)) >= 0; from = at + key.length) {
      parts.push(bytes.subarray(from, at), standIn);
    }
    const isBeginning = (at: number) =>
      bytes[at] === key[0] && bytes.subarray(at).equals(key.subarray(0, length - at));
    let end = isLast ? length : Math.max(from, length - key.length + 1);
    while (end < length && !isBeginning(end)) end++;
    held = new Uint8Array(bytes.subarray(end));
    return parts.length ? concat([...parts, bytes.subarray(from, end)]) : bytes.subarray(0, end);
  };
}

export function redactor(hidden: readonly Hidden[]): Redact {
  const steps = hidden.map(([key, standIn]) => replacing(Buffer.from(key), Buffer.from(standIn)));
  return (chunk, isLast) => steps.reduce((soFar, step) => step(soFar, isLast), chunk);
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
  hidden: readonly Hidden[],
): AsyncGenerator<Uint8Array> {
  const redact = redactor(hidden);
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
      const payload = redactor(hidden)(await take(left), true);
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
