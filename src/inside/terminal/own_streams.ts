/** Our own standard streams, as a command without a terminal gets them. */

import { concat } from "../../../lib/bytes.ts";
import { sleep } from "../../../lib/time.ts";
import { MAX_SHORT_INPUT, type Started } from "../job.ts";
import { harmless } from "../../../lib/errors.ts";

const CHUNK_BYTES = 256 * 1024;

/** Whoever shares a stream with us may have made it non-blocking. */
async function patiently<T>(act: () => Promise<T>): Promise<T> {
  while (true) {
    try {
      return await act();
    } catch (error) {
      if (!(error instanceof Deno.errors.WouldBlock)) throw error;
      await sleep(5);
    }
  }
}

export async function writeOwn(chunk: Uint8Array, stream: "stdout" | "stderr"): Promise<void> {
  for (let done = 0; done < chunk.length;) {
    done += await patiently(() => Deno[stream].write(chunk.subarray(done)));
  }
}

/** Reads a little ahead from the moment it is made, to learn in time whether that is all there is. */
export class OwnInput {
  /** All of it, if it is short and has ended. */
  whole?: Uint8Array;
  readonly #buffer = new Uint8Array(CHUNK_BYTES);
  readonly #early: Uint8Array[] = [];
  readonly #ahead = this.#readAhead();
  #isForwarded = false;

  async #read(): Promise<Uint8Array | undefined> {
    const length = await patiently(() => Deno.stdin.read(this.#buffer)).catch(
      harmless("a folder or a closed descriptor counts as empty"),
    );
    return typeof length === "number" ? this.#buffer.slice(0, length) : undefined;
  }

  /** Says whether there may be more. */
  async #readAhead(): Promise<boolean> {
    for (let size = 0, chunk; (chunk = await this.#read());) {
      this.#early.push(chunk);
      if ((size += chunk.length) > MAX_SHORT_INPUT || this.#isForwarded) return true;
    }
    this.whole = concat(this.#early);
    return false;
  }

  async forward(to: Started): Promise<void> {
    this.#isForwarded = true;
    const sendEarly = async () => {
      for (let chunk; (chunk = this.#early.shift());) await to.write(chunk);
    };
    await sendEarly();
    const hasMore = await this.#ahead;
    await sendEarly();
    for (let chunk; hasMore && (chunk = await this.#read());) await to.write(chunk);
    to.closeInput();
  }
}
