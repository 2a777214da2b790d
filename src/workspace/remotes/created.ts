/** The branches that a sandbox has created on one remote. If this is lost, none counts as its own. */

import { join } from "node:path";
import { DamagedFile, readStored, type StoredFormat, writeStored } from "../../../lib/stored.ts";

/** By ref, the commit that the sandbox last pushed there. */
export type Created = Map<string, string>;

const FORMAT: StoredFormat = { version: 1, required: ["branches"], remedy: "Delete it." };

const fileIn = (folder: string): string => join(folder, "created.json");

export function readCreated(folder: string): Created {
  try {
    return new Map(readStored<{ branches: [string, string][] }>(fileIn(folder), FORMAT)?.branches);
  } catch (error) {
    if (error instanceof DamagedFile || error instanceof TypeError) return new Map();
    throw error;
  }
}

export function writeCreated(folder: string, created: Created): void {
  writeStored(fileIn(folder), FORMAT, { branches: [...created] });
}
