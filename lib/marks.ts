/** Random marks that tell where one command's output begins and ends in a stream that goes on. */

import { concat, fromByteString, toByteString } from "./bytes.ts";
import { randomHex } from "./hash.ts";
import { within } from "./time.ts";
import { harmless } from "./errors.ts";

/** No UTF-8 text has this byte, so text is never held back as the possible start of a mark. */
const LEAD = 0xf9;
const DIGITS = 8;
/** Fewer bytes than this can look like the start of a mark by chance. */
const TELLING_BYTES = 4;
const HOLD_MS = 500;

export class Mark {
  readonly bytes: Uint8Array;

  constructor(readonly token = randomHex(16)) {
    this.bytes = fromByteString(String.fromCharCode(LEAD) + token);
  }

  /** Shell text that writes the mark with a number. */
  print(number: string): string {
    return `printf '\\${LEAD.toString(8)}${this.token}%0${DIGITS}d' ${number}`;
  }

  /** Where the mark is in `data`, or else a start of it that `data` ends in, or else the end. */
  find(data: Uint8Array): number {
    for (let at = data.indexOf(LEAD); at >= 0; at = data.indexOf(LEAD, at + 1)) {
      const length = Math.min(this.bytes.length, data.length - at);
      let same = 1;
      while (same < length && data[at + same] === this.bytes[same]) same++;
      if (same === length) return at;
    }
    return data.length;
  }
}

export class MarkedStream {
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  #rest: Uint8Array = new Uint8Array();

  constructor(stream: ReadableStream<Uint8Array>, readonly holdMs = HOLD_MS) {
    this.#reader = stream.getReader();
  }

  /** Passes on all that comes before the mark. Gives its number, or nothing if the stream ends. */
  async until(mark: Mark, sink: (chunk: Uint8Array) => unknown): Promise<number | undefined> {
    const whole = mark.bytes.length + DIGITS;
    let passed = 0;
    const pass = async (end: number) => {
      if (end > passed) await sink(this.#rest.subarray(passed, passed = end));
    };
    while (true) {
      const at = mark.find(this.#rest);
      await pass(at);
      const rest = this.#rest = this.#rest.subarray(at);
      passed -= at;
      if (rest.length >= whole) {
        this.#rest = rest.subarray(whole);
        const digits = toByteString(rest.subarray(mark.bytes.length, whole));
        return /^\d+$/.test(digits) ? Number(digits) : undefined;
      }
      const next = this.#reader.read();
      // A program that speaks a binary protocol may be waiting for the answer to these bytes.
      const isChance = rest.length > passed && rest.length < TELLING_BYTES;
      if (isChance && !await within(this.holdMs, next)) await pass(rest.length);
      const { value } = await next;
      if (!value) return void await pass(rest.length);
      this.#rest = rest.length ? concat([rest, value]) : value;
    }
  }

  /** Whoever waits in `until` sees the stream end. */
  close(): void {
    this.#reader.cancel().catch(harmless("a stream that has failed has ended too"));
  }
}
