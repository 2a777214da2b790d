/** What each side had at each path when the two last agreed. A change is a difference from this. */

import { Failure } from "../../../lib/errors.ts";
import { readText, writeAtomic } from "../../../lib/files.ts";
import { nameOf, parentOf, type Signatures } from "./end.ts";

const VERSION = 2;

function unpack(packed = ""): Map<string, Signatures> {
  const [fields, entries] = [packed ? packed.split("\0") : [], new Map<string, Signatures>()];
  for (let at = 0; at < fields.length; at += 3) {
    const [host, copy] = [fields[at + 1] || undefined, fields[at + 2] || undefined];
    entries.set(fields[at]!, { host, copy });
  }
  return entries;
}

function pack(entries: ReadonlyMap<string, Signatures>): string {
  return [...entries].flatMap(([name, { host = "", copy = "" }]) => [name, host, copy]).join("\0");
}

export function rowsOf(text: string): unknown[] {
  return text.split("\n").flatMap((line) => {
    try {
      return [JSON.parse(line)];
    } catch {
      // It was cut short.
      return [];
    }
  });
}

/**
 * Stored as JSON lines: a head, then `[folder, entries]` each time that a folder has been settled.
 * The entries are names, each with the host's signature and the copy's, and NUL between all. Losing
 * the last lines loses nothing: both sides then look changed, and are compared.
 */
export class Agreement {
  /** One string for each folder takes a tenth of the memory that an object for each file would. */
  readonly #packed = new Map<string, string>();
  readonly #unpacked = new Map<string, Map<string, Signatures>>();
  readonly #unsaved = new Set<string>();
  /** Of the copy's top folder. Another means that the volume was made anew. */
  identity?: string;

  #appendedLength = Infinity;

  constructor(readonly path: string) {
    const [head, ...rest] = rowsOf(readText(path) ?? "");
    const { version = VERSION, identity } = head as { version?: number; identity?: string } ?? {};
    if (version > VERSION) {
      throw new Failure(`${path} was written by a newer sandbox`, "Upgrade sandbox.");
    }
    if (version < VERSION) throw new Failure(`${path} has yet to be migrated`);
    this.identity = identity;
    const rows = identity ? rest.filter(Array.isArray) : [];
    for (const [folder, packed] of rows) this.#put(`${folder}`, `${packed}`);
  }

  #put(folder: string, packed: string): void {
    if (packed) this.#packed.set(folder, packed);
    else this.#packed.delete(folder);
  }

  folders(): Set<string> {
    return new Set([...this.#packed.keys(), ...this.#unpacked.keys()]);
  }

  /** By name. For a single reading: it keeps nothing. */
  entries(folder: string): ReadonlyMap<string, Signatures> {
    return this.#unpacked.get(folder) ?? unpack(this.#packed.get(folder));
  }

  #open(folder: string): Map<string, Signatures> {
    if (!this.#unpacked.has(folder)) this.#unpacked.set(folder, unpack(this.#packed.get(folder)));
    return this.#unpacked.get(folder)!;
  }

  get(path: string): Signatures {
    return this.#open(parentOf(path)).get(nameOf(path)) ?? {};
  }

  set(path: string, pair: Signatures): void {
    const entries = this.#open(parentOf(path));
    if (pair.host || pair.copy) entries.set(nameOf(path), pair);
    else entries.delete(nameOf(path));
    this.#unsaved.add(parentOf(path));
  }

  startAfresh(identity: string): void {
    [this.#packed, this.#unpacked, this.#unsaved].forEach((it) => it.clear());
    [this.identity, this.#appendedLength] = [identity, Infinity];
  }

  save(): void {
    const row = (folder: string) => `${JSON.stringify([folder, this.#packed.get(folder) ?? ""])}\n`;
    for (const folder of this.#unsaved) this.#put(folder, pack(this.#unpacked.get(folder)!));
    const changed = [...this.#unsaved];
    this.#unpacked.clear();
    this.#unsaved.clear();
    if (!changed.length && this.#appendedLength !== Infinity) return;
    const whole = this.#packed.values().reduce((sum, { length }) => sum + length, 0);
    const appended = this.#appendedLength;
    // If the write fails, the next one is of all.
    this.#appendedLength = Infinity;
    if (appended > whole + 1e6) {
      const head = JSON.stringify({ version: VERSION, identity: this.identity });
      writeAtomic(this.path, `${head}\n${[...this.#packed.keys()].map(row).join("")}`);
      this.#appendedLength = 0;
    } else {
      const text = changed.map(row).join("");
      Deno.writeTextFileSync(this.path, text, { append: true });
      this.#appendedLength = appended + text.length;
    }
  }
}
