/** `covers.json`: what is covered. It lies apart from the sandbox's record, so `down` leaves it. */

import { join } from "node:path";
import { readStored, writeStored } from "../../../lib/stored.ts";
import { TEXTS } from "../../sandbox/record.ts";
import type { Slot } from "../../sandbox/sandbox.ts";
import * as v from "valibot";

const COVER = v.object({
  id: v.string(),
  path: v.string(),
  kind: v.picklist(["secret", "host-run", "aside"]),
});

const STATE = v.object({
  covers: v.array(COVER),
  reached: TEXTS,
});

export type CoverState = v.InferOutput<typeof STATE>;

const FORMAT = { version: 1, shape: STATE, remedy: "Delete it." };

export const storeOf = ({ host, id }: Slot): string => join(host.stateDir, "covers", id);

export function readState(slot: Slot): CoverState {
  return readStored(join(storeOf(slot), "covers.json"), FORMAT) ?? { covers: [], reached: [] };
}

export function writeState(slot: Slot, state: CoverState): void {
  writeStored(join(storeOf(slot), "covers.json"), FORMAT, state);
}
