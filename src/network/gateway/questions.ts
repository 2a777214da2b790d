/** Holds the connections that no rule speaks of, while `net watch` asks the user about them. */

import { isSameJson } from "../../../lib/json.ts";
import { Channel } from "../../../lib/messages.ts";
import type { Stream } from "../../../lib/sockets.ts";
import {
  HOLD_MS,
  MAX_WATCH_BYTES,
  type Topic,
  type WatchAnswer,
  type WatchEvent,
} from "./watch_protocol.ts";
import { harmless } from "../../../lib/errors.ts";

export const MAX_QUESTIONS = 16;
export const MAX_HELD = 512;

/** "ruled": a new rule speaks of it now. */
type Resolution = "once" | "ruled" | "refused";

interface OpenQuestion {
  id: number;
  topic: Topic;
  held: number;
  resolution: PromiseWithResolvers<Resolution>;
  timer: ReturnType<typeof setTimeout>;
}

export class Questions {
  #watcher?: Channel;
  /** The oldest first. Connections to the same host and port share one. */
  readonly #open = new Set<OpenQuestion>();
  #shown?: OpenQuestion;
  #lastId = 0;
  #dropped = 0;

  constructor(readonly holdMs = HOLD_MS) {}

  get isWatched(): boolean {
    return !!this.#watcher;
  }

  #tell(event: WatchEvent): void {
    this.#watcher?.send(event).catch(harmless("`serve` sees the watcher go"));
  }

  #showNext(): void {
    const [next] = this.#open;
    if (this.#shown || !next) return;
    const { id, topic } = this.#shown = next;
    const question = { id, ...topic, behind: this.#open.size - 1, dropped: this.#dropped };
    this.#dropped = 0;
    this.#tell({ kind: "question", question });
  }

  #close(open: OpenQuestion, resolution: Resolution): void {
    if (!this.#open.delete(open)) return;
    clearTimeout(open.timer);
    open.resolution.resolve(resolution);
    if (open !== this.#shown) return;
    this.#tell({ kind: "over", id: open.id, isLate: resolution === "refused" });
  }

  #add(topic: Topic): OpenQuestion {
    const open: OpenQuestion = {
      id: ++this.#lastId,
      topic,
      held: 0,
      resolution: Promise.withResolvers(),
      timer: setTimeout(() => this.#close(open, "refused"), this.holdMs),
    };
    this.#open.add(open);
    return open;
  }

  ask(topic: Topic): Promise<Resolution> {
    if (!this.#watcher) return Promise.resolve("refused");
    const all = [...this.#open];
    const same = all.find((it) => isSameJson(it.topic, topic));
    const held = all.reduce((sum, it) => sum + it.held, 0);
    if (held >= MAX_HELD || !same && all.length >= MAX_QUESTIONS) {
      this.#dropped++;
      return Promise.resolve("refused");
    }
    const open = same ?? this.#add(topic);
    open.held++;
    this.#showNext();
    return open.resolution.promise;
  }

  /** After a change of rules. */
  withdraw(isRuled: (topic: Topic) => boolean): void {
    for (const open of this.#open) if (isRuled(open.topic)) this.#close(open, "ruled");
  }

  /** Returns when the watcher has gone. There is one at a time, so that a question has one answer. */
  async serve(stream: Stream): Promise<void> {
    const channel = new Channel(stream, MAX_WATCH_BYTES);
    if (this.#watcher) return await channel.send({ kind: "taken" } satisfies WatchEvent);
    this.#watcher = channel;
    try {
      this.#tell({ kind: "welcome" });
      for (let message; (message = await channel.receive<WatchAnswer>());) {
        const [{ id, isOnce }, shown] = [message[0], this.#shown];
        if (!shown || shown.id !== id) continue;
        this.#shown = undefined;
        this.#close(shown, isOnce === true ? "once" : "refused");
        this.#showNext();
      }
    } finally {
      [this.#watcher, this.#shown, this.#dropped] = [undefined, undefined, 0];
      for (const open of this.#open) this.#close(open, "refused");
    }
  }
}
