/** The worktrees that `--worktree` makes. Each is a project that takes its config from another. */

import * as v from "valibot";
import { realPath, smallText } from "../../../lib/files.ts";
import { basename, dirname, join, resolve } from "node:path";
import { gitDirOf } from "./folder_mark.ts";
import { readStored } from "../../../lib/stored.ts";

const SHAPE = v.object({
  /** The top of the checkout that it was made from, and the way from there to the project. */
  top: v.string(),
  prefix: v.string(),
  /** By path, a digest of each file that we have put there. It is absent until the worktree is whole. */
  given: v.optional(v.record(v.string(), v.string())),
});
export type WorktreeNote = v.InferOutput<typeof SHAPE>;

/** It lies in the worktree's own git folder, which no sandbox can write. */
export const NOTE_FILE = "sandbox-worktree.json";
export const NOTE_FORMAT = { version: 1, shape: SHAPE, remedy: "Remove the worktree with git." };

export const worktreePath = (top: string, name: string): string => join(`${top}.worktrees`, name);

export function commonOf(top: string): string | undefined {
  const gitDir = gitDirOf(top);
  return gitDir && realPath(resolve(gitDir, smallText(join(gitDir, "commondir")).trim()));
}

/** Nothing unless `folder` is the top of one. */
export function madeWorktreeAt(folder: string): WorktreeNote & { gitDir: string } | undefined {
  const gitDir = dirname(folder).endsWith(".worktrees") && gitDirOf(folder);
  const note = gitDir && readStored(join(gitDir, NOTE_FILE), NOTE_FORMAT);
  const isSound = note && worktreePath(note.top, basename(folder)) === folder &&
    dirname(dirname(realPath(gitDir))) === commonOf(note.top) &&
    !/(^|\/)\.\.(\/|$)/.test(note.prefix);
  return isSound ? { ...note, gitDir } : undefined;
}
