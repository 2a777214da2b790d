/** `conversations.json`: whose the kept conversations are, and which agents trusted the project. */

import { join } from "node:path";
import { readStored, writeStored } from "../../lib/stored.ts";
import type { Slot } from "./sandbox.ts";
import * as v from "valibot";

const SHAPE = v.object({ project: v.string(), trusting: v.optional(v.array(v.string())) });
type Kept = v.InferOutput<typeof SHAPE>;

const FORMAT = {
  version: 1,
  shape: SHAPE,
  remedy: "`sandbox down --purge` deletes the conversations that it stands for.",
};

export const conversationsFolder = ({ host, id }: Slot): string =>
  join(host.stateDir, "conversations", id);

const fileOf = (slot: Slot): string => join(conversationsFolder(slot), "conversations.json");

export const readKept = (slot: Slot): Kept | undefined => readStored(fileOf(slot), FORMAT);

export const writeKept = (slot: Slot, kept: Kept): void => writeStored(fileOf(slot), FORMAT, kept);
