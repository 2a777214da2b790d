/**
 * Addresses for names that may not be looked up yet. A resolver gives up in seconds, too soon for a
 * person, so the query is answered with one of these, and the connection to it is what waits. A name
 * that has a key gets one too.
 */

import type { Range } from "../../../lib/address.ts";

const MAX_NAMES = 4096;
/** A lookup that no connection has followed by then goes into the log as refused. */
const UNUSED_MS = 5000;

interface Entry {
  name: string;
  address: string;
  unused?: { timer: ReturnType<typeof setTimeout>; report(): void };
}

export class Placeholders {
  readonly #byName = new Map<string, Entry>();
  readonly #byAddress = new Map<string, Entry>();
  /** Not from 0, since a client may remember what the last gateway told it. */
  #count = Math.floor(Math.random() * 2 ** 24);

  #settle(entry: Entry, isUsed: boolean): void {
    clearTimeout(entry.unused?.timer);
    if (!isUsed) entry.unused?.report();
    entry.unused = undefined;
  }

  #add(name: string): Entry {
    if (this.#byName.size >= MAX_NAMES) {
      const oldest = this.#byName.values().next().value!;
      this.#settle(oldest, false);
      this.#byName.delete(oldest.name);
      this.#byAddress.delete(oldest.address);
    }
    // 240.0.0.0/8 is reserved and closed, so one that we have forgotten leads nowhere.
    const n = ++this.#count;
    const entry = { name, address: `240.${n >> 16 & 255}.${n >> 8 & 255}.${n & 255}` };
    this.#byName.set(name, entry);
    this.#byAddress.set(entry.address, entry);
    return entry;
  }

  give(name: string, report: () => void): Range {
    const entry = this.#byName.get(name) ?? this.#add(name);
    entry.unused ??= { report, timer: setTimeout(() => this.#settle(entry, false), UNUSED_MS) };
    return { family: 4, text: entry.address };
  }

  /** The name that a connection to this address is meant for, if it is a placeholder. */
  use({ text }: Range): string | undefined {
    const entry = this.#byAddress.get(text);
    if (entry) this.#settle(entry, true);
    return entry?.name;
  }
}
