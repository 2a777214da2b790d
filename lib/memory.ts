/** A burst of work leaves a process large. One that stays for days gives that memory back. */

/** With this at its start, Deno answers SIGUSR2 by emptying the C library's free lists. */
export const TRIMMING = { DENO_USR2_MEMORY_TRIM: "1" };

/** A trim throws compiled code away too, so it waits for calm, or for work that has none. */
const CALM_MS = 1500;
const BUSY_MS = 30_000;
const GROWTH_BYTES = 12e6;

/** The build exposes it. */
const { gc } = globalThis as { gc?: (options: object) => void };

export class MemoryTrimmer implements Disposable {
  /** At rest. What a trim leaves in the middle of the work is no measure of that. */
  #size = Deno.memoryUsage().rss;
  #busySince?: number;
  #timer?: ReturnType<typeof setTimeout>;

  #trim(isCalm: boolean): void {
    this.#busySince = undefined;
    if (Deno.memoryUsage().rss < this.#size + GROWTH_BYTES) return;
    // Only this kind hands V8's pages back to the system.
    gc?.({ type: "major", execution: "sync", flavor: "last-resort" });
    if (isCalm) this.#size = Deno.memoryUsage().rss;
    const isHeard = Deno.build.os === "linux" && Deno.env.has("DENO_USR2_MEMORY_TRIM");
    if (isHeard) Deno.kill(Deno.pid, "SIGUSR2");
  }

  /** For as long as a piece of work lasts. */
  work(): Disposable {
    clearTimeout(this.#timer);
    // The last trim went on after it had been measured.
    if (!this.#busySince) this.#size = Math.min(this.#size, Deno.memoryUsage().rss);
    const since = this.#busySince ??= performance.now();
    return {
      [Symbol.dispose]: () => {
        clearTimeout(this.#timer);
        this.#timer = setTimeout(() => this.#trim(true), CALM_MS);
        if (performance.now() - since > BUSY_MS) this.#trim(false);
      },
    };
  }

  [Symbol.dispose](): void {
    clearTimeout(this.#timer);
  }
}
