/**
 * Whether the agent may be at work. Each command leaves a mark, and holds a lock on it while it runs.
 * The mark stays until its end has been looked into. With no mark, what changes is the user's doing.
 */

import { join } from "node:path";
import { list, makePrivateFolder, remove } from "../../../../lib/files.ts";
import { randomHex } from "../../../../lib/hash.ts";
import { isLocked, tryLock } from "../../../../lib/lock.ts";
import type { Slot } from "../../../sandbox/sandbox.ts";
import { storeOf } from "./state.ts";

/** Stands for the processes that ended commands have left behind. */
const LEFT_BEHIND = "left-behind";

const folderOf = (slot: Slot): string => join(storeOf(slot), "marks");

/** This process's own, by sandbox. */
const held = new Map<string, Deno.FsFile | undefined>();

export function beginCommand(slot: Slot): void {
  if (held.has(slot.id)) return;
  makePrivateFolder(folderOf(slot));
  held.set(slot.id, tryLock(join(folderOf(slot), randomHex(8))));
}

export function endCommand(slot: Slot): void {
  using mark = held.get(slot.id);
  // A subprocess that is just starting shares the lock, which closing alone would leave to it.
  mark?.unlockSync();
  held.delete(slot.id);
}

export const isAtRest = (slot: Slot): boolean => !list(folderOf(slot)).length;

export interface Marks {
  /** Those that no command holds any more. */
  ended: string[];
  /** Whether one of them is a command's, and has yet to be looked into. */
  isFresh: boolean;
}

export function readMarks(slot: Slot): Marks {
  const ended = list(folderOf(slot)).filter((it) => !isLocked(join(folderOf(slot), it)));
  return { ended, isFresh: ended.some((it) => it !== LEFT_BEHIND) };
}

export function clearMarks(slot: Slot, { ended }: Marks, hasLeftProcesses: boolean): void {
  const paths = ended.filter((it) => !hasLeftProcesses || it !== LEFT_BEHIND)
    .map((it) => join(folderOf(slot), it));
  if (hasLeftProcesses) Deno.writeTextFileSync(join(folderOf(slot), LEFT_BEHIND), "");
  // A mark is made a moment before it is locked.
  paths.filter((it) => !isLocked(it)).forEach(remove);
}

/** Held by whoever is about to ask the user of new files. Nothing if another does. */
export function claimQuestion(slot: Slot): Disposable | undefined {
  return tryLock(join(storeOf(slot), "question.lock"));
}
