/** What the two sides last agreed on. If it is lost, they are compared afresh, and no commit goes. */

import type { Bytes } from "../../../../lib/bytes.ts";
import { lstat } from "../../../../lib/files.ts";
import { join } from "node:path";
import { DamagedFile, readStored, type StoredFormat, writeStored } from "../../../../lib/stored.ts";
import { birthOf } from "../../../config/project/folder_mark.ts";
import type { Marks } from "./marks.ts";
import type { Pair } from "./pair.ts";
import type { Given } from "../../../git/safe_settings.ts";
import type { Index } from "./state.ts";

export interface Ledger {
  /** Also in the sandbox's git folder, unless that has been emptied or made anew. */
  token: string;
  /** Tells the host's git folder from a later one at its path. */
  mark: string;
  items: [key: Bytes, value: Bytes][];
  index?: Index;
  given?: Given;
  marks?: Marks;
  /** Whether anything has crossed yet. Until then, nothing is written in the host's repository. */
  hasCrossed?: boolean;
  /** The host's packs, once it has let go of a commit that the sandbox's reflogs may still name. */
  packs?: string;
}

const FORMAT: StoredFormat = {
  version: 1,
  required: ["token", "mark", "items"],
  remedy: "Delete it.",
};

export function markOf(gitDir: string): string {
  const info = lstat(gitDir);
  return `${info?.ino}-${birthOf(info)}`;
}

export function readLedger({ folder }: Pair): Ledger | undefined {
  try {
    return readStored<Ledger>(join(folder, "agreed.json"), FORMAT);
  } catch (error) {
    if (!(error instanceof DamagedFile)) throw error;
  }
}

export function writeLedger({ folder }: Pair, ledger: Ledger): void {
  writeStored(join(folder, "agreed.json"), FORMAT, ledger);
}
