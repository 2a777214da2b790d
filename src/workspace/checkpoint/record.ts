/** What is stored of a checkpoint. Paths are `Bytes`, from the project's root. */

import { OlderFile, readStored, writeStored } from "../../../lib/stored.ts";
import * as v from "valibot";

const PATHS = v.array(v.string());

const SKIPPED = v.object({
  /** A folder's ends in a slash. */
  path: v.string(),
  reason: v.picklist(["remade", "hidden", "large", "unreadable", "name", "repository"]),
});

/** A file that is kept by a hard link or a reflink, and so is in no tree. */
export const LARGE_FILE = v.object({
  path: v.string(),
  /** Tells this content from any other that the path has had. */
  version: v.string(),
  mode: v.number(),
  /** A hard link shares its content with the project's file. */
  isShared: v.boolean(),
});

/** The project's files at one moment. */
export const TREE = v.object({
  tree: v.string(),
  /** Permissions other than those that git would give a file. */
  modes: v.array(v.tuple([v.string(), v.number()])),
  large: v.array(LARGE_FILE),
  skipped: v.array(SKIPPED),
  /** Files that the host runs, and that an agent may have written. */
  unreviewed: PATHS,
});

const END = v.object({
  ...TREE.entries,
  at: v.string(),
  /** If the end was noticed late: the files that were written after it. */
  later: PATHS,
});

const CHECKPOINT = v.object({
  ...TREE.entries,
  id: v.number(),
  takenAt: v.string(),
  /** Git's settings that say how names compare, each as `key=value`. */
  settings: v.array(v.string()),
  /** What was about to run. */
  command: v.string(),
  head: v.optional(v.string()),
  /** The files as the command left them. */
  end: v.optional(END),
  /** Only in one that `undo` took: the paths that it went on to change. */
  undone: v.optional(PATHS),
  /** Only in one of format 1, which lacks what these ignore rules match. */
  rules: v.optional(v.string()),
});

export type Skipped = v.InferOutput<typeof SKIPPED>;
export type LargeFile = v.InferOutput<typeof LARGE_FILE>;
export type TreeRecord = v.InferOutput<typeof TREE>;
export type End = v.InferOutput<typeof END>;
export type Checkpoint = v.InferOutput<typeof CHECKPOINT>;

const FORMAT = {
  version: 2,
  shape: CHECKPOINT,
  remedy: "Remove it. The other checkpoints do not need it.",
};

/** Format 1 is read in place: checkpoints outlast the sandboxes that a migration goes by. */
export function readCheckpoint(path: string): Checkpoint | undefined {
  try {
    return readStored(path, FORMAT);
  } catch (error) {
    const older = error instanceof OlderFile && { large: [], unreviewed: [], ...error.data! };
    if (v.is(CHECKPOINT, older) && older.rules !== undefined) return older;
    throw error;
  }
}

export function writeCheckpoint(path: string, checkpoint: Checkpoint): void {
  writeStored(path, FORMAT, checkpoint);
}

/** Whether its absence costs the user nothing: it can be made again, or the agent cannot reach it. */
export const isNeedless = ({ reason }: Skipped): boolean =>
  reason === "remade" || reason === "hidden";
