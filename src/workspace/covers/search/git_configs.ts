/** A read-only mount shows the real `.git`, whose config may have a token in a remote's URL. */

import { join } from "node:path";
import { repositoryAt } from "../../../git/layout.ts";
import { ifReadable } from "../../../../lib/files.ts";
import type { Views } from "./views.ts";

/** Those that the sandbox can read, and that a mount can hide. */
export function shownGitConfigs(worktrees: readonly string[], views: Views): string[] {
  if (!views.hasStore) return [];
  return worktrees.flatMap((it) => ifReadable(() => join(repositoryAt(it).common, "config")) ?? [])
    .filter((path) => views.of(path).length && !views.isWritable(path) && !views.isFrail(path));
}
