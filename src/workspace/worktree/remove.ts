/** Tells whether a worktree of ours holds work, and what else is in it. */

import { digestAt } from "./fill.ts";
import { some } from "../../../lib/wording.ts";
import { openInert } from "../../git/inert.ts";
import { isRemade, MAKERS_MARKS, MAY_BE_SOURCE } from "../../config/tables/remade.ts";
import { ifReadable, lstat } from "../../../lib/files.ts";
import { basename, join } from "node:path";
import { toText } from "../../../lib/bytes.ts";
import { OPERATIONS } from "../../git/repository_state.ts";

export interface Leavings {
  /** Why it must stay, if it must. */
  work?: string;
  /** From its top: the ignored files and folders that no tool makes again. */
  ignored: string[];
}

export async function leavingsOf(
  worktree: string,
  gitDir: string,
  given: Record<string, string>,
): Promise<Leavings> {
  const operation = Object.entries(OPERATIONS).find(([name]) => lstat(join(gitDir, name)))?.[1];
  const { git } = await openInert(worktree);
  const rows = await git.fields([
    "status",
    "--porcelain",
    "-z",
    "--no-renames",
    "--ignored=matching",
    "--untracked-files=all",
    "--ignore-submodules=all",
  ]);
  const [changed, ignored]: [string[], string[]] = [[], []];
  for (const row of rows.map(toText)) {
    const [state, path] = [row.slice(0, 2), row.slice(3).replace(/\/$/, "")];
    const isOurs = /^(\?\?|!!)/.test(state) &&
      (given[path] === await digestAt(join(worktree, path)) ||
        /(^|\/)node_modules\//.test(row.slice(3)));
    if (isOurs || state === "!!" && isRemade(path) && !MAY_BE_SOURCE.test(basename(path))) continue;
    const isMade = state === "!!" &&
      MAKERS_MARKS.some((it) => ifReadable(() => lstat(join(worktree, path, it))));
    if (!isMade) (state === "!!" ? ignored : changed).push(path);
  }
  const work = operation
    ? `${operation} is under way`
    : changed.length
    ? `${some(changed, 3)} ${changed.length > 1 ? "are" : "is"} in no commit`
    : lstat(join(gitDir, "modules"))
    ? "it has submodules of its own"
    : lstat(join(gitDir, "locked"))
    ? "it is locked"
    : await git.line(["rev-list", "-1", "HEAD", "--not", "--branches", "--tags", "--remotes"]) &&
      "no branch has its commits";
  return { work: work || undefined, ignored };
}
