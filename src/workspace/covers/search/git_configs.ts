/** A read-only mount shows the real `.git`, whose config may have a token in a remote's URL. */

import { join } from "node:path";
import { repositoryAt } from "../../../git/layout.ts";
import { ifReadable } from "../../../../lib/files.ts";
import { dotGitOf, readRepositories } from "../store/repositories.ts";
import type { Views } from "./views.ts";

/** Those that the sandbox can read, and that a mount can hide. */
export function shownGitConfigs(worktrees: readonly string[], views: Views): string[] {
  if (!views.hasStore) return [];
  const guarded = readRepositories(views.sandbox).filter(({ cover }) => cover === "read-only")
    .map((it) => join(dotGitOf(it), "config"));
  return worktrees.flatMap((it) => ifReadable(() => join(repositoryAt(it).common, "config")) ?? [])
    .filter((path) =>
      views.of(path).length && (!views.isWritable(path) || guarded.includes(path)) &&
      !views.isFrail(path)
    );
}
