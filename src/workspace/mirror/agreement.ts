/** What each side had at each path when the two last agreed. A change is a difference from this. */

import { Failure } from "../../../lib/errors.ts";
import { readText, writeAtomic } from "../../../lib/files.ts";
import type { Signature } from "./entry.ts";

export type Side = "host" | "copy";
export type Pair = Partial<Record<Side, Signature>>;

const VERSION = 1;

/**
 * Stored as JSON lines: a head, then `[path, host, copy]` as each is settled. Losing the last lines
 * loses nothing: both sides then look changed, and are compared.
 */
export class Agreement {
  readonly pairs = new Map<string, Pair>();
  /** Of the copy's root folder. Another means that the volume was made anew. */
  identity?: string;
  #unsaved: string[] = [];
  #lines = Infinity;

  constructor(readonly path: string) {
    const [head, ...rows] = (readText(path) ?? "").split("\n").flatMap((line) => {
      try {
        return [JSON.parse(line)];
      } catch {
        return [];
      }
    });
    if (head?.version > VERSION) {
      throw new Failure(`${path} was written by a newer sandbox`, "Upgrade sandbox.");
    }
    this.identity = head?.identity;
    for (const [name, host, copy] of this.identity ? rows.filter(Array.isArray) : []) {
      this.#put(name, { host: host ?? undefined, copy: copy ?? undefined });
    }
  }

  #put(path: string, pair: Pair): void {
    if (pair.host || pair.copy) this.pairs.set(path, pair);
    else this.pairs.delete(path);
  }

  set(path: string, pair: Pair): void {
    this.#put(path, pair);
    if (this.#lines !== Infinity) this.#unsaved.push(JSON.stringify([path, pair.host, pair.copy]));
  }

  startAfresh(identity: string): void {
    this.pairs.clear();
    [this.identity, this.#lines] = [identity, Infinity];
  }

  save(): void {
    if (this.#lines > 2 * this.pairs.size + 1000) {
      const rows = [...this.pairs].map(([path, { host, copy }]) =>
        JSON.stringify([path, host, copy])
      );
      writeAtomic(
        this.path,
        [JSON.stringify({ version: VERSION, identity: this.identity }), ...rows, ""].join("\n"),
      );
      this.#lines = rows.length;
    } else if (this.#unsaved.length) {
      Deno.writeTextFileSync(this.path, `${this.#unsaved.join("\n")}\n`, { append: true });
      this.#lines += this.#unsaved.length;
    }
    this.#unsaved = [];
  }
}
