/** The paths at which a copy has a version of its own, which must never cross as an edit would. */

import { readStored, writeStored } from "../../../lib/stored.ts";
import type { Agreement } from "./agreement.ts";
import * as v from "valibot";

const ENTRIES = v.array(v.tuple([v.string(), v.nullable(v.string())]));

const FORMAT = {
  version: 1,
  shape: v.object({ standIns: ENTRIES, offers: v.array(v.tuple([v.string(), v.string()])) }),
  remedy: "Copy what you need from the sandbox, and run `sandbox down --discard`.",
};

export class Ledger {
  /** By path, the stand-in as the copy was last known to have it. It is null until one has gone in. */
  readonly standIns: Map<string, string | null>;
  /** By path, the id under which the agent's version waits among the covers. */
  readonly offers: Map<string, string>;
  #saved: string;

  constructor(readonly path: string) {
    const stored = readStored(path, FORMAT);
    this.standIns = new Map(stored?.standIns);
    this.offers = new Map(stored?.offers);
    this.#saved = JSON.stringify(this.#data);
  }

  get #data(): object {
    return { standIns: [...this.standIns], offers: [...this.offers] };
  }

  get #hasChanged(): boolean {
    return JSON.stringify(this.#data) !== this.#saved;
  }

  /** The ledger may forget a path only once the agreement says that the host's version is due there. */
  save(agreement: Agreement): void {
    if (!this.#hasChanged) return;
    agreement.save();
    writeStored(this.path, FORMAT, this.#data);
    this.#saved = JSON.stringify(this.#data);
  }
}
