/** Shows the user what waits, and lets through what they have seen. */

import { Failure, UsageError } from "../../../lib/errors.ts";
import { toText } from "../../../lib/bytes.ts";
import { modeOf } from "../../../lib/git.ts";
import { headsOf } from "./heads.ts";
import type { Batch } from "./history.ts";
import type { InnerRepository } from "../../git/inner_repository.ts";
import type { Ledger } from "./ledger.ts";
import type { PathTest } from "../paths/snapshot_lists.ts";
import { gatedPaths, reviewReasons } from "./review_gate.ts";
import type { Snapshot } from "./snapshot.ts";

export interface Waiting {
  commit: string;
  /** The user's branch that it is bound for. */
  branch: string;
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

/** Main's, and those of the branches that `sync --all` has taken up and that have more to bring. */
async function openLedgers(main: Ledger, inner: InnerRepository): Promise<Ledger[]> {
  if (!main.others.length) return [main];
  const { branches } = await headsOf(inner, main.delivered);
  return [
    main,
    ...main.others.filter(({ source }) => branches.some(({ name }) => name === source)),
  ];
}

async function reviewBranch(
  snapshot: Snapshot,
  inner: InnerRepository,
  ledger: Ledger,
  withPatch: boolean,
): Promise<Waiting[]> {
  const batches = await snapshot.pending(ledger, inner);
  const repository = await snapshot.repository();
  const reasons = await reviewReasons(snapshot, repository, ledger, batches);
  const isListed = await gatedPaths(snapshot, repository, ledger, batches);
  const waiting: Waiting[] = [];
  for (const [index, batch] of batches.entries()) {
    const { from, to, steps } = batch;
    const form = withPatch
      ? ["--patch", ...await diffForm(snapshot, batch, isListed)]
      : ["--find-renames"];
    const diff = ["diff-tree", "--stat", "--summary", ...form, from, to];
    waiting.push({
      commit: to,
      branch: ledger.entries.branch,
      messages: steps.map(({ message }) => toText(message).trimEnd()),
      paths: [
        ...new Set(steps.flatMap(({ changes }) => changes.map(({ path }) => toText(path)))),
      ],
      reason: reasons[index] ?? null,
      diff: await snapshot.quarantine.git.line(diff),
    });
  }
  ledger.update({ reviewed: batches.at(-1)?.to });
  return waiting;
}

export function review(
  snapshot: Snapshot,
  inner: InnerRepository,
  withPatch: boolean,
): Promise<Waiting[]> {
  return snapshot.withLedger(async (main) => {
    const waiting: Waiting[] = [];
    for (const ledger of await openLedgers(main, inner)) {
      waiting.push(...await reviewBranch(snapshot, inner, ledger, withPatch));
    }
    return waiting;
  });
}

interface Queue {
  ledger: Ledger;
  ids: string[];
}

function acceptNamed(queues: readonly Queue[], named: string): void {
  const matches = queues.flatMap(({ ids }) => ids).filter((id) => id.startsWith(named));
  const [accepted, ...more] = new Set(named.length >= 4 ? matches : []);
  if (!accepted || more.length) {
    throw new UsageError(
      `"${named}" names no single waiting commit`,
      "`sandbox review` lists them.",
    );
  }
  for (const { ledger, ids } of queues) if (ids.includes(accepted)) ledger.update({ accepted });
}

async function acceptReviewed(
  { quarantine: { git } }: Snapshot,
  queues: readonly Queue[],
): Promise<void> {
  const open: Queue[] = [];
  for (const queue of queues) {
    const { reviewed, promoted } = queue.ledger.entries;
    const isLanded = (commit: string) => git.isAncestor(commit, promoted);
    if (reviewed && (queue.ids.includes(reviewed) || !await isLanded(reviewed))) open.push(queue);
  }
  if (!open.length) {
    throw new Failure(
      "the commits that wait have not been reviewed",
      "Run `sandbox review` first, or name the last commit to let through.",
    );
  }
  if (open.some(({ ledger, ids }) => !ids.includes(ledger.entries.reviewed!))) {
    throw new Failure(
      "the agent has rewritten the commits since you reviewed them",
      "Run `sandbox review` again.",
    );
  }
  for (const { ledger } of open) ledger.update({ accepted: ledger.entries.reviewed });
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
  return snapshot.withLedger(async (main) => {
    const queues: Queue[] = [];
    for (const ledger of await openLedgers(main, inner)) {
      const ids = (await snapshot.pending(ledger, inner)).map(({ to }) => to);
      if (ids.length) queues.push({ ledger, ids });
    }
    if (named !== undefined) acceptNamed(queues, named);
    else if (queues.length) await acceptReviewed(snapshot, queues);
    return queues.length > 0;
  });
}
