/** Shows the user what waits, and lets through what they have seen. */

import { Failure, UsageError } from "../../../lib/errors.ts";
import { toText } from "../../../lib/bytes.ts";
import type { InnerRepository } from "./inner.ts";
import { reviewReasons } from "./promote.ts";
import type { Snapshot } from "./snapshot.ts";
import { UserRepository } from "./user_repository.ts";

export interface Waiting {
  commit: string;
  /** More than one for a merge. */
  messages: string[];
  paths: string[];
  /** Why it needs `accept`. Null if it only waits behind something else. */
  reason: string | null;
  diff: string;
}

export function review(
  snapshot: Snapshot,
  inner: InnerRepository,
  withPatch: boolean,
): Promise<Waiting[]> {
  return snapshot.withLedger(async (ledger) => {
    const batches = await snapshot.pending(ledger, inner);
    const repository = await UserRepository.open(snapshot.settings.root);
    const reasons = await reviewReasons(snapshot, repository, ledger, batches);
    const waiting: Waiting[] = [];
    for (const [index, { from, to, steps }] of batches.entries()) {
      const form = ["--stat", "--summary", ...withPatch ? ["--patch"] : [], "--find-renames"];
      waiting.push({
        commit: to,
        messages: steps.map(({ message }) => toText(message).trimEnd()),
        paths: [
          ...new Set(steps.flatMap(({ changes }) => changes.map(({ path }) => toText(path)))),
        ],
        reason: reasons[index] ?? null,
        diff: await snapshot.quarantine.git.line(["diff-tree", ...form, from, to]),
      });
    }
    ledger.update({ reviewed: batches.at(-1)?.to });
    return waiting;
  });
}

/**
 * Accepts up to the named commit, or up to the last that `review` showed: the agent may have added
 * more since. With no review before it, all that waits. Says whether anything did.
 */
export function accept(
  snapshot: Snapshot,
  inner: InnerRepository,
  named?: string,
): Promise<boolean> {
  return snapshot.withLedger(async (ledger) => {
    const ids = (await snapshot.pending(ledger, inner)).map(({ to }) => to);
    const { reviewed, promoted } = ledger.entries;
    const matches = ids.filter((id) => named && named.length >= 4 && id.startsWith(named));
    if (named !== undefined && matches.length !== 1) {
      throw new UsageError(
        `"${named}" names no single waiting commit`,
        "`sandbox review` lists them.",
      );
    }
    const isOpen = reviewed && !await snapshot.quarantine.git.isAncestor(reviewed, promoted);
    if (!named && isOpen && ids.length && !ids.includes(reviewed)) {
      throw new Failure(
        "the agent has rewritten the commits since you reviewed them",
        "Run `sandbox review` again.",
      );
    }
    ledger.update({ accepted: matches[0] ?? (isOpen ? reviewed : ids.at(-1)) });
    return ids.length > 0;
  });
}
