/** Single keys from the terminal, such that a key answers only what was on the screen before it. */

import { within } from "../../../lib/time.ts";
import { harmless } from "../../../lib/errors.ts";

/** Longer than a double press, and than the pause before a held key repeats. */
const QUIET_MS = 750;

/** Ctrl-C, Ctrl-D and q, or the end of the terminal. */
export class Quit extends Error {}

export class KeyPresses implements Disposable {
  #reading?: Promise<string>;

  constructor() {
    Deno.stdin.setRaw(true);
  }

  /** A read cannot be called off, so one that is under way is shared. A paste comes as one text. */
  next(): Promise<string> {
    return this.#reading ??= (async () => {
      const buffer = new Uint8Array(4096);
      const count = await Deno.stdin.read(buffer).catch(harmless("the terminal has gone"));
      const text = new TextDecoder().decode(buffer.subarray(0, count ?? 0));
      if (!count || text === "q" || text.includes("\x03") || text === "\x04") throw new Quit();
      this.#reading = undefined;
      return text;
    })();
  }

  /** Throws away what is typed until nothing has been for a moment. */
  async awaitQuiet(): Promise<void> {
    while (await within(QUIET_MS, this.next()) !== undefined);
  }

  /** Gives the terminal back for `work`, so that Ctrl-C ends it and it can ask for a password. */
  async lend<T>(work: () => Promise<T>): Promise<T> {
    Deno.stdin.setRaw(false);
    try {
      return await work();
    } finally {
      Deno.stdin.setRaw(true);
    }
  }

  [Symbol.dispose](): void {
    try {
      Deno.stdin.setRaw(false);
    } catch { /* The terminal has gone. */ }
  }
}
