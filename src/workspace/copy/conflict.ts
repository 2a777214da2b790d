/** A path that has not crossed, as the user is told of it. */

import type { Side } from "./end.ts";
import { isFile, isFolder, isLink, isOpaque, SPECIAL } from "./signature.ts";
import { type Case, hasChanged, type Hold } from "./verdict.ts";

export interface Conflict {
  path: string;
  /** Set where it is one of git's refs, and not a file. `pin` has the agent's tip on the host. */
  ref?: string;
  pin?: string;
  /** What each side has: "file", "folder", "link", "other", "deleted" or "absent"; or a ref's commit. */
  host: string;
  sandbox: string;
  reason: string;
  /** Whether the sandbox has something there that would go with it. */
  onlyInside: boolean;
}

function kindOn({ agreed, now }: Case, side: Side): string {
  const it = now[side];
  if (!it) return agreed[side] ? "deleted" : "absent";
  return isFile(it) ? "file" : isFolder(it) ? "folder" : isLink(it) ? "link" : "other";
}

export function conflictOf(it: Case, { by, reason }: Hold): Conflict {
  const { path, now: { copy } } = it;
  const hasOwn = !!copy && copy !== SPECIAL && (isOpaque(copy) || hasChanged(it, "copy"));
  const [host, sandbox] = [kindOn(it, "host"), kindOn(it, "copy")];
  return { path, host, sandbox, reason, onlyInside: hasOwn && by !== "apart" };
}
