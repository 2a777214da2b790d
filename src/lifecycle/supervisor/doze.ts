/**
 * A sandbox in which nothing runs has nothing to guard, and nothing to keep in step. Its supervisor
 * then lets its shells and copy servers go, and checks seldom. Every command connects first, which
 * ends that, and has all checks done before it starts.
 */

import { Wakeup } from "../../../lib/time.ts";

const AFTER_MS = 30_000;

export class Doze {
  isDozing = false;
  readonly #sleepers = new Set<Wakeup>();
  #clients = 0;
  /** Counts them, so that a look inside is not believed if one has come meanwhile. */
  #visits = 0;
  #timer?: ReturnType<typeof setTimeout>;

  constructor(readonly isEmpty: () => Promise<boolean>, readonly onDoze: () => void) {
    this.#lookLater();
  }

  #lookLater(): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(async () => {
      const visits = this.#visits;
      const isEmpty = !this.#clients && await this.isEmpty();
      if (visits !== this.#visits) return;
      if (!isEmpty) return this.#lookLater();
      this.isDozing = true;
      this.onDoze();
    }, AFTER_MS);
  }

  rouse(): void {
    this.isDozing = false;
    this.#visits++;
    this.#sleepers.forEach((it) => it.signal());
    this.#lookLater();
  }

  /** For as long as a command is connected. */
  visit(): Disposable {
    this.#clients++;
    this.rouse();
    return { [Symbol.dispose]: () => (this.#clients--, this.rouse()) };
  }

  /** Returns at once unless it dozes. */
  async wait(atMostMs?: number): Promise<void> {
    if (!this.isDozing) return;
    const wakeup = new Wakeup();
    this.#sleepers.add(wakeup);
    await wakeup.wait(atMostMs);
    this.#sleepers.delete(wakeup);
  }
}
