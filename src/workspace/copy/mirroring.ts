/** In the supervisor: keeps the filtered copies in step, and answers each flush between two passes. */

import { describeError, Failure } from "../../../lib/errors.ts";
import { appendLog } from "../../../lib/log.ts";
import { MemoryTrimmer } from "../../../lib/memory.ts";
import { Queue, Wakeup } from "../../../lib/time.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { Flush, Flushed } from "./flushed.ts";
import type { Supervision } from "../../sandbox/supervision.ts";
import { isSurveyable, surveyRunning } from "./surveys.ts";
import { Copies } from "./copies.ts";

/** A stream of changes gets a tenth of the time, after a burst that goes at full speed. */
const DUTY = { share: 0.1, burstMs: 2000, longestPauseMs: 1000 };
const POLL_MS = 100;

export class Mirroring {
  readonly #wakeup = new Wakeup();
  readonly #queue = new Queue();
  #copies?: Copies;
  #hasEnded = false;

  constructor(readonly sandbox: Sandbox, readonly supervision: Supervision) {}

  async #close(): Promise<void> {
    const copies = this.#copies;
    this.#copies = undefined;
    await copies?.[Symbol.asyncDispose]();
  }

  /** The first failure may only be a container that was killed, so a new one is tried at once. */
  #use<T>(work: (copies: Copies) => Promise<T>): Promise<T> {
    return this.#queue.run(async () => {
      using _ = this.supervision.shared(MemoryTrimmer).work();
      for (let tries = 1;; tries++) {
        if (this.#hasEnded) throw new Failure("the sandbox has stopped");
        try {
          return await work(
            this.#copies ??= await Copies.open(this.sandbox, {
              onChange: () => this.#wakeup.signal(),
              survey: () => surveyRunning(this.supervision),
            }),
          );
        } catch (error) {
          appendLog(this.sandbox.slot.path("supervisor.log"), `mirror: ${describeError(error)}`);
          await this.#close();
          if (tries > 1) throw error;
        }
      }
    });
  }

  flush(request: Flush): Promise<Flushed> {
    return this.#use((copies) => copies.flush(request))
      .catch((error) => ({
        conflicts: [],
        error: describeError(error),
        isLate: this.#hasEnded || !this.supervision.current(),
      }))
      .finally(() => this.#wakeup.signal());
  }

  readonly bring: Copies["bring"] = (...request) => this.#use((copies) => copies.bring(...request));

  /** Gives the time until the next is due, if no change comes first. */
  async #pass(isCheckingOut: () => Promise<boolean>): Promise<number | undefined> {
    if (await this.#use((copies) => copies.look())) {
      if (!isSurveyable(this.supervision)) return POLL_MS;
      // Half of a switch of branch is of no use, and the git sync carries a whole one under a lock.
      if (await isCheckingOut()) return POLL_MS;
      if (await this.#use((copies) => copies.carry())) return 0;
    }
    return this.#copies?.restMs;
  }

  async run(ending: AbortSignal, isCheckingOut: () => Promise<boolean>): Promise<void> {
    const pause = new Wakeup();
    ending.addEventListener(
      "abort",
      () => (this.#hasEnded = true, this.#wakeup.signal(), pause.signal()),
    );
    this.supervision.onDoze(() => this.#wakeup.signal());
    const { share, burstMs, longestPauseMs } = DUTY;
    for (let failures = 0, paidAt = 0; !ending.aborted;) {
      if (this.supervision.isDozing) {
        await this.#queue.run(() => this.#close());
        await this.supervision.whileDozing();
        continue;
      }
      const began = performance.now();
      try {
        const dueMs = await this.#pass(isCheckingOut);
        const now = performance.now();
        paidAt = Math.min(
          Math.max(paidAt, began) + (now - began) / share,
          now + burstMs + longestPauseMs,
        );
        if (paidAt > now + burstMs) await pause.wait(paidAt - now - burstMs);
        failures = 0;
        await this.#wakeup.wait(dueMs);
      } catch {
        // It is in the log, and the next flush meets it too.
        await pause.wait(Math.min(2 ** ++failures, 15) * 1000);
      }
    }
    this.#hasEnded = true;
    await this.#queue.run(() => this.#close());
  }
}
