/** Which changes on the host need no question, though the agent could have made them. */

import { dirname, join, relative } from "node:path";
import { encode } from "../../../../lib/bytes.ts";
import { ancestry, ifReadable } from "../../../../lib/files.ts";
import { repositoryAt, repositoryOf } from "../../../git/layout.ts";
import { type Change, digestOf } from "../store/contents.ts";
import { identityOf, infoOf } from "../store/stamps.ts";
import type { CoverState } from "../store/state.ts";
import { isStoredAs, readIndex } from "./git_index.ts";

export function isAccepted(state: CoverState, top: string, { name, after }: Change): boolean {
  return !after || state.accepted.includes(digestOf(join(top, name), after));
}

/**
 * Those that are as the user's index has them. The agent's changes to such paths get there only by
 * review. A worktree that the agent has added is judged by the repository around it.
 */
export async function checkedOut(
  state: CoverState,
  top: string,
  changes: readonly Change[],
): Promise<Change[]> {
  const isUsers = (worktree: string) =>
    !!infoOf(join(worktree, ".git")) && !!infoOf(repositoryAt(worktree).gitDir) &&
    ancestry(repositoryAt(worktree).gitDir).some((it) =>
      state.repositories.includes(identityOf(it)!)
    );
  const nearest = ifReadable(() => repositoryOf(dirname(top)));
  const judge = nearest && ancestry(nearest).find(isUsers);
  if (!judge || !changes.length) return [];
  const from = relative(nearest, top);
  const { blobs } = await readIndex(judge, [from]);
  return changes.filter(({ name, after }) =>
    after &&
    isStoredAs(
      after.kind === "file" ? after.data : encode(after.target),
      blobs.get(join(from, name)),
    )
  );
}
