/** Where promotion stands, and what keeps it from going on. */

import { lstat } from "../../../lib/files.ts";
import { count } from "../../../lib/text.ts";
import type { Entries } from "./ledger.ts";
import type { UserRepository } from "./user_repository.ts";

export interface Obstacle {
  state: "held" | "paused" | "review" | "error";
  reason: string;
  next: string;
  /** Set if all that stands in the way is this lock of git's. */
  lock?: string;
}

export interface PromotionStatus {
  state: "idle" | "promoting" | Obstacle["state"];
  branch: string | null;
  /** Null when an error keeps it from being known. It is never guessed to be 0. */
  pending: number | null;
  reason: string | null;
  next: string | null;
  lastPromotion: NonNullable<Entries["last"]> | null;
}

/** Nothing if all has been promoted. */
export function describeBacklog({ state, pending, reason }: PromotionStatus): string | undefined {
  if (pending === null) return `commits that cannot be counted (${reason})`;
  return pending ? `${count(pending, "commit")} not yet promoted (${state}: ${reason})` : undefined;
}

export interface Destination {
  tip?: string;
  isCheckedOut: boolean;
  /** Why nothing may be promoted just now. */
  hold?: Obstacle;
}

export async function destination(
  repository: UserRepository,
  entries: Entries,
): Promise<Destination> {
  const { branch, isOwnBranch, isUnborn, last } = entries;
  const [current, tip] = await Promise.all([repository.currentBranch(), repository.tip(branch)]);
  const isCheckedOut = current === branch;
  const held = (reason: string, next: string, lock?: string) => ({
    tip,
    isCheckedOut,
    hold: { state: "held" as const, reason, next, lock },
  });
  if (!tip && !isUnborn) {
    const at = last ? ` ${last.commit.slice(0, 12)}` : "";
    return held(
      `the branch ${branch} has been deleted`,
      `Bring it back with \`git branch ${branch}${at}\`, or give up the agent's work with ` +
        "`sandbox down --discard-pending`.",
    );
  }
  if (isOwnBranch && !isCheckedOut) {
    if (!await repository.isInUse(branch)) return { tip, isCheckedOut };
    return held(
      `${branch} is being rebased, or is checked out in another worktree`,
      "Leave that branch there.",
    );
  }
  const operation = repository.operationInProgress();
  if (operation) return held(`${operation} is in progress`, "Finish or abort it.");
  if (!isCheckedOut) {
    return held(
      current ? `you are on ${current}, not ${branch}` : "HEAD is detached",
      `Run \`git switch ${branch}\`.`,
    );
  }
  if (!lstat(repository.indexLock)) return { tip, isCheckedOut };
  return held(
    `${repository.indexLock} exists`,
    "Let the git that holds it finish. If none runs, remove the file.",
    repository.indexLock,
  );
}
