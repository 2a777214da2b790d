import { harmless } from "./errors.ts";

export function sleep(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** Says whether the condition came true in time. */
export async function waitFor(
  condition: () => boolean | Promise<boolean>,
  timeoutMs: number,
): Promise<boolean> {
  const deadline = performance.now() + timeoutMs;
  while (!await condition()) {
    if (performance.now() > deadline) return false;
    await sleep(10);
  }
  return true;
}

/** Wakes a loop early. A signal while nobody waits is kept for the next wait. */
export class Wakeup {
  #isSignalled = false;
  #wake?: () => void;

  signal(): void {
    this.#isSignalled = true;
    this.#wake?.();
  }

  /** Says whether it was a signal, and not the time, that ended the wait. */
  async wait(timeoutMs?: number): Promise<boolean> {
    const { promise, resolve } = Promise.withResolvers<void>();
    const timer = timeoutMs === undefined ? undefined : setTimeout(resolve, timeoutMs);
    this.#wake = resolve;
    if (!this.#isSignalled) await promise;
    clearTimeout(timer);
    const isSignalled = this.#isSignalled;
    this.#isSignalled = false;
    return isSignalled;
  }
}

/** What `work` gives, or nothing if it takes longer than this. */
export async function within<T>(milliseconds: number, work: Promise<T>): Promise<T | undefined> {
  const late = Promise.withResolvers<undefined>();
  const timer = setTimeout(() => late.resolve(undefined), milliseconds);
  try {
    return await Promise.race([work, late.promise]);
  } finally {
    clearTimeout(timer);
  }
}

/** Runs pieces of work one after another, in the order in which they came. */
export class Queue {
  #last: Promise<unknown> = Promise.resolve();

  run<T>(work: () => T | Promise<T>): Promise<T> {
    const result = this.#last.then(work);
    this.#last = result.catch(harmless("the caller gets it"));
    return result;
  }
}

/** For long work that never waits: lets the rest of the process have a turn now and then. */
export class Pacer {
  #restedAt = performance.now();
  #asked = 0;

  /** Even the clock is too dear to ask for each of many small steps. */
  isDueAfter(steps = 1): boolean {
    return ++this.#asked % steps === 0 && performance.now() - this.#restedAt > 20;
  }

  async rest(): Promise<void> {
    await sleep(0);
    this.#restedAt = performance.now();
  }
}
