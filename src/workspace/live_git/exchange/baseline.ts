/** What the two sides last agreed on. If it is lost, they are compared afresh, and no commit goes. */

import { lstat } from "../../../../lib/files.ts";
import { join } from "node:path";
import { DamagedFile, readStored, type StoredFormat, writeStored } from "../../../../lib/stored.ts";
import { birthOf } from "../../../config/project/folder_mark.ts";
import * as v from "valibot";

const text = v.string();
const CHANGE = v.object({ path: text, before: v.optional(text), after: v.optional(text) });

/** What the sandbox's repository is given, and given again when it changes on the host. */
const GIVEN_SETTINGS = v.object({
  config: v.record(text, v.array(text)),
  files: v.record(text, v.optional(text)),
  hooks: v.optional(v.record(text, v.tuple([v.picklist(["program", "write", "link"]), text]))),
});

/** What waits for review. */
export const HELD = v.object({
  /** `place` says where each is, for people. One without it is only staged. */
  changes: v.array(v.object({ ...CHANGE.entries, place: v.optional(text) })),
  /** What would then cross, with keys as merge.ts has them. */
  moves: v.array(v.object({ key: text, from: v.optional(text), to: text })),
});

const BASELINE = v.object({
  /** Also in the sandbox's git folder, unless that has been emptied or made anew. */
  token: text,
  /** Tells the host's git folder from a later one at its path. */
  mark: text,
  /** Each a key and its value, as merge.ts has them. */
  items: v.array(v.tuple([text, text])),
  index: v.optional(v.object({ commit: text, staged: v.array(CHANGE) })),
  given: v.optional(GIVEN_SETTINGS),
  /** The flags of the host's index as the sandbox last got them, the checksum of that index, and the secrets then. */
  marks: v.optional(v.object({ indexSum: text, digest: text, secrets: v.optional(text) })),
  /** Whether anything has crossed yet. Until then, nothing is written in the host's repository. */
  hasCrossed: v.optional(v.boolean()),
  /** The host's packs, once it has let go of a commit that the sandbox's reflogs may still name. */
  packs: v.optional(text),
  held: v.optional(HELD),
  /** The user's rebase or merge as both sides have it, and the index if that is the same too. */
  lent: v.optional(v.object({ stage: text, index: v.optional(text) })),
  /** The agent made the host's repository, and what it put there has yet to pass the gate. */
  isAgents: v.optional(v.boolean()),
});

export type Baseline = v.InferOutput<typeof BASELINE>;
export type Held = v.InferOutput<typeof HELD>;
export type GivenSettings = v.InferOutput<typeof GIVEN_SETTINGS>;

const FORMAT: StoredFormat<Baseline> = { version: 1, shape: BASELINE, remedy: "Delete it." };

/** Tells a folder from a later one at its path. */
export function folderIdentity(gitDir: string): string {
  const info = lstat(gitDir);
  return `${info?.ino}-${birthOf(info)}`;
}

export function readBaseline({ folder }: { folder: string }): Baseline | undefined {
  try {
    return readStored(join(folder, "agreed.json"), FORMAT);
  } catch (error) {
    if (!(error instanceof DamagedFile)) throw error;
  }
}

export function writeBaseline({ folder }: { folder: string }, baseline: Baseline): void {
  writeStored(join(folder, "agreed.json"), FORMAT, baseline);
}
