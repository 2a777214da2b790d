import { concat } from "./bytes.ts";
import { Failure } from "./errors.ts";

/** A stream's lines, however it was cut into chunks. Throws at one longer than `maxBytes`. */
export async function* linesOf(
  chunks: AsyncIterable<Uint8Array>,
  maxBytes: number,
): AsyncGenerator<string> {
  const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
  let held: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    for (let from = 0; from < chunk.length;) {
      const end = chunk.indexOf(0x0a, from);
      const piece = chunk.subarray(from, end < 0 ? undefined : end);
      if ((size += piece.length) > maxBytes) {
        throw new Failure(`a line is longer than the limit of ${maxBytes} bytes`);
      }
      // A copy, since a view of one byte would keep the whole of its read buffer alive.
      held.push(end < 0 ? piece.slice() : piece);
      if (end < 0) break;
      yield decoder.decode(held.length > 1 ? concat(held) : piece);
      [held, size, from] = [[], 0, end + 1];
    }
  }
  if (size) yield decoder.decode(concat(held));
}
