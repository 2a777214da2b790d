/** A notice is given once for a sandbox, whatever becomes of its containers. `down` forgets them. */

import { join } from "node:path";
import * as v from "valibot";
import { warn } from "../../lib/report.ts";
import { DamagedFile, readStored, writeStored } from "../../lib/stored.ts";
import type { Slot } from "./sandbox.ts";

const FORMAT = { version: 1, shape: v.object({ told: v.array(v.string()) }), remedy: "Delete it." };

type Place = Pick<Slot, "folder">;

function toldIn(file: string): string[] {
  try {
    return readStored(file, FORMAT)?.told ?? [];
  } catch (error) {
    // The worst that comes of it is that a notice is given again.
    if (error instanceof DamagedFile) return [];
    throw error;
  }
}

/** Those that the user has not been told of. From now on they count as told. */
export function untold<T>(slot: Place, items: readonly T[], keyOf: (item: T) => string): T[] {
  if (!items.length) return [];
  const file = join(slot.folder, "told.json");
  const told = new Set(toldIn(file));
  const fresh = items.filter((it) => !told.has(keyOf(it)) && told.add(keyOf(it)));
  if (fresh.length) writeStored(file, FORMAT, { told: [...told] });
  return fresh;
}

export function warnOnce(slot: Place, ...notices: string[]): void {
  untold(slot, notices, (it) => it).forEach(warn);
}
