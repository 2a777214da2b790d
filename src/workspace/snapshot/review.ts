/** Shows the user what waits, and lets through what they have seen. */

import { Failure, UsageError } from "../../../lib/errors.ts";
import { toText } from "../../../lib/bytes.ts";
import { modeOf } from "../../../lib/git.ts";
import type { Batch } from "./history.ts";
import type { InnerRepository } from "./inner.ts";
import { needsReview, type PathTest } from "./paths.ts";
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

/** A NUL byte, or a rename from a harmless name, would keep the text of what may run out of a diff. */
async function diffForm(
  { quarantine }: Snapshot,
  { from, to, steps }: Batch,
  isListed: PathTest,
): Promise<string[]> {
  const mayRun = new Set(
    steps.flatMap(({ changes }) => changes)
      .filter(({ path, after }) => after && (isListed(path) || modeOf(after) === "100755"))
      .map(({ path }) => path),
  );
  if (!mayRun.size) return ["--find-renames"];
  const rows = await quarantine.git.fields(["diff-tree", "-r", "-z", "--numstat", from, to]);
  const isBinary = rows.some((row) => row.startsWith("-\t-\t") && mayRun.has(row.slice(4)));
  return ["--no-renames", ...isBinary ? ["--text"] : []];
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
    const { root, promotion, privateFiles } = snapshot.settings;
    const active = [...repository.executablePaths(), ...privateFiles];
    const isListed = needsReview(root, promotion["review-paths"] ?? [], active);
    const waiting: Waiting[] = [];
    for (const [index, batch] of batches.entries()) {
      const { from, to, steps } = batch;
      const form = withPatch
        ? ["--patch", ...await diffForm(snapshot, batch, isListed)]
        : ["--find-renames"];
      waiting.push({
        commit: to,
        messages: steps.map(({ message }) => toText(message).trimEnd()),
        paths: [
          ...new Set(steps.flatMap(({ changes }) => changes.map(({ path }) => toText(path)))),
        ],
        reason: reasons[index] ?? null,
        diff: await snapshot.quarantine.git.line([
          "diff-tree",
          "--stat",
          "--summary",
          ...form,
          from,
          to,
        ]),
      });
    }
    ledger.update({ reviewed: batches.at(-1)?.to });
    return waiting;
  });
}

/**
 * Accepts up to the named commit, or up to the last that `review` showed: the agent may have added
 * more since. Says whether anything waited.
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
    if (!ids.length) return false;
    if (!named && !isOpen) {
      throw new Failure(
        "the commits that wait have not been reviewed",
        "Run `sandbox review` first, or name the last commit to let through.",
      );
    }
    if (!named && !ids.includes(reviewed!)) {
      throw new Failure(
        "the agent has rewritten the commits since you reviewed them",
        "Run `sandbox review` again.",
      );
    }
    ledger.update({ accepted: matches[0] ?? reviewed });
    return true;
  });
}
