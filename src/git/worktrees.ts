/** Linked worktrees in the user's repository, made as files so that no hook or filter runs. */

import { isWithin, list, lstat, remove, smallText } from "../../lib/files.ts";
import { Git } from "../../lib/git.ts";
import { dirname, join, resolve } from "node:path";
import { openInert } from "./inert.ts";
import type { Repository } from "./layout.ts";

/** Those that lie in `folder`, whether or not they are still there. */
export function worktreesIn(common: string, folder: string): Repository[] {
  return list(join(common, "worktrees")).flatMap((name) => {
    const gitDir = join(common, "worktrees", name);
    const pointer = smallText(join(gitDir, "gitdir")).trim();
    const worktree = dirname(resolve(gitDir, pointer));
    const isIn = pointer && worktree !== folder && isWithin(worktree, folder) &&
      !isWithin(worktree, common);
    return isIn ? [{ worktree, gitDir, common }] : [];
  });
}

/** Its git folder, detached at `commit`, with no index yet. `marks` are further files. */
export async function addWorktree(
  { worktree, gitDir, common }: Repository,
  commit: string,
  marks: Record<string, string>,
): Promise<Git> {
  const isReftable = !!lstat(join(common, "reftable"));
  const draft = join(common, `sandbox-${Deno.pid}.worktree`);
  remove(draft);
  Deno.mkdirSync(join(draft, isReftable ? "reftable" : "refs"), { recursive: true });
  const files = {
    ...marks,
    commondir: "../..\n",
    gitdir: `${join(worktree, ".git")}\n`,
    HEAD: isReftable ? "ref: refs/heads/.invalid\n" : `${commit}\n`,
  };
  for (const [name, text] of Object.entries(files)) Deno.writeTextFileSync(join(draft, name), text);
  Deno.mkdirSync(dirname(gitDir), { recursive: true });
  Deno.renameSync(draft, gitDir);
  const { git } = await openInert(
    gitDir,
    new Git(gitDir, [], { GIT_DIR: gitDir, GIT_WORK_TREE: gitDir }),
  );
  if (isReftable) await git.run(["update-ref", "--no-deref", "HEAD", commit]);
  return git;
}
