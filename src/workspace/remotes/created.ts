/** The branches that a sandbox has created on one remote. If this is lost, none counts as its own. */

import { join } from "node:path";
import { DamagedFile, readStored, writeStored } from "../../../lib/stored.ts";
import * as v from "valibot";

/** By ref, the commit that the sandbox last pushed there. */
export type Created = Map<string, string>;

const SHAPE = v.object({ branches: v.array(v.tuple([v.string(), v.string()])) });
const FORMAT = { version: 1, shape: SHAPE, remedy: "Delete it." };

const fileIn = (folder: string): string => join(folder, "created.json");

export function readCreated(folder: string): Created {
  try {
    return new Map(readStored(fileIn(folder), FORMAT)?.branches);
  } catch (error) {
    if (error instanceof DamagedFile) return new Map();
    throw error;
  }
}

export function writeCreated(folder: string, created: Created): void {
  writeStored(fileIn(folder), FORMAT, { branches: [...created] });
}
