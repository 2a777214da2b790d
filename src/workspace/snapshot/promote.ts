/** One pass of promotion: fetch, check, and append to the user's branch whatever may go. */

import { describeError, Failure } from "../../../lib/errors.ts";
import { ancestry, isWithin, lstat } from "../../../lib/files.ts";
import { toText } from "../../../lib/bytes.ts";
import { join } from "node:path";
import { count, lines } from "../../../lib/text.ts";
import { sleep, waitFor } from "../../../lib/time.ts";
import { advance, checkWorkingTree, Overtaken, settle } from "./checkout.ts";
import { ledgerOfBranch } from "./fork.ts";
import type { Batch } from "./history.ts";
import type { InnerRepository } from "../../git/inner_repository.ts";
import { BRANCH_PREFIX, type Ledger } from "./ledger.ts";
import { Collision, commitAll, rebase } from "./replay.ts";
import { reviewReasons } from "./review_gate.ts";
import type { Snapshot } from "./snapshot.ts";
import { type Destination, destination, type Obstacle, type PromotionStatus } from "./status.ts";
import type { UserRepository } from "./user_repository.ts";
import { storePack } from "../../git/quarantine.ts";
import { compose } from "../../git/changes.ts";
import { signLast } from "../../git/commits.ts";

export interface PassOptions {
  /** Another branch of the agent's, in place of main. */
  branch?: string;
  /** Main's commit as the watcher told it, which saves asking. */
  told?: string;
  /** Gets the paths in the working tree whose change could let a blocked pass go on. */
  obstructions?: string[];
  /** Find out what would happen, and move nothing. */
  dryRun?: boolean;
}

const MAX_TRIES = 8;
const BACKOFF_MS = 100;

function commitCount(batches: readonly Batch[]): number {
  return batches.reduce((sum, { steps }) => sum + steps.length, 0);
}

async function land(
  snapshot: Snapshot,
  repository: UserRepository,
  ledger: Ledger,
  { tip, isCheckedOut }: Destination,
  batches: readonly Batch[],
  dryRun: boolean,
): Promise<void> {
  const { promotion } = snapshot.settings;
  const inner = batches.at(-1)!.to;
  const author = repository.author(promotion);
  const parent = tip ?? ledger.entries.start;
  using scratch = snapshot.quarantine.scratch([repository.objects]);
  const steps = await rebase(
    scratch,
    await repository.git.files(parent),
    batches.flatMap((it) => it.steps),
    (path) => snapshot.isLeftOut(path) || snapshot.isSuspected(path),
  );
  if (isCheckedOut) {
    await checkWorkingTree(
      repository,
      tip,
      compose(steps.map((it) => it.changes)),
      scratch.folder,
    );
  }
  if (dryRun) return;
  if (!steps.length) return ledger.update({ promoted: inner });

  const unsigned = await commitAll(scratch.git, parent, steps, ledger.entries.identity, author);
  const sign = snapshot.settings.signer?.(repository);
  const to = sign ? await signLast(scratch.git, unsigned, steps.length, parent, sign) : unsigned;
  const pack = await scratch.git.pack(to, parent ? [parent] : []);
  await snapshot.checkProject();
  await storePack(repository.git, pack);
  await advance(repository, ledger, { from: tip, to, inner, commits: steps.length }, isCheckedOut);
  const commits = count(steps.length, "commit");
  snapshot.log(`promoted ${commits} to ${ledger.entries.branch}, now at ${to.slice(0, 12)}`);
  if (promotion["log-detail"] === "detailed") {
    for (const { message } of steps) snapshot.log(`  ${toText(lines(message)[0] ?? "")}`);
  }
}

async function pass(
  snapshot: Snapshot,
  inner: InnerRepository,
  ledger: Ledger,
  options: PassOptions,
): Promise<{ pending: number; obstacle?: Obstacle }> {
  if (!await snapshot.hasProject()) {
    const reason = `the project is no longer at ${snapshot.settings.root}`;
    const pending = commitCount(await snapshot.pending(ledger, inner, options.told));
    return { pending, obstacle: { state: "held", reason, next: "See `sandbox ls`." } };
  }
  const repository = await snapshot.repository();
  for (const it of [ledger, ...ledger.others]) await settle(repository, it);
  const batches = await snapshot.pending(ledger, inner, options.told);
  const pending = commitCount(batches);
  const target = await destination(repository, ledger.entries);
  if (target.hold || !batches.length) return { pending, obstacle: target.hold };

  const reasons = await reviewReasons(snapshot, repository, ledger, batches);
  const reason = reasons.find(Boolean);
  const free = reason ? batches.slice(0, reasons.indexOf(reason)) : batches;
  try {
    if (free.length) {
      await land(snapshot, repository, ledger, target, free, options.dryRun ?? false);
    }
  } catch (error) {
    if (!(error instanceof Collision)) throw error;
    options.obstructions?.push(
      ...ancestry(join(repository.root, toText(error.path))).filter((it) =>
        isWithin(it, repository.root)
      ),
    );
    return { pending, obstacle: { state: "paused", reason: error.message, next: error.remedy } };
  }
  if (ledger.entries.accepted === ledger.entries.promoted) {
    ledger.update({ accepted: undefined, reviewed: undefined });
  }
  return {
    pending: options.dryRun ? pending : pending - commitCount(free),
    obstacle: reason
      ? { state: "review", reason, next: "Run `sandbox review`, then `sandbox accept`." }
      : undefined,
  };
}

function toStatus(
  ledger: Ledger | undefined,
  pending: number | null,
  obstacle?: Obstacle,
): PromotionStatus {
  return {
    state: obstacle?.state ?? (pending ? "promoting" : "idle"),
    branch: ledger?.entries.branch ?? null,
    pending,
    reason: obstacle?.reason ?? null,
    next: obstacle?.next ?? null,
    lastPromotion: ledger?.entries.last ?? null,
  };
}

function asObstacle(error: unknown): Obstacle {
  const next = error instanceof Failure && error.remedy ||
    "Put that right, then run `sandbox sync`.";
  return { state: "error", reason: error instanceof Error ? error.message : `${error}`, next };
}

/** Never throws: whatever goes wrong is a state of its own. */
export function promote(
  snapshot: Snapshot,
  inner: InnerRepository,
  options: PassOptions = {},
): Promise<PromotionStatus> {
  const tryPass = async (ledger: Ledger, tries: number): Promise<PromotionStatus> => {
    try {
      const { pending, obstacle } = await pass(snapshot, inner, ledger, options);
      // Another sandbox's promotion, or a `git status`, holds the index for a moment only.
      const lock = pending > 0 && tries < 3 && obstacle?.lock;
      if (!lock) return toStatus(ledger, pending, obstacle);
      await waitFor(() => !lstat(lock), BACKOFF_MS * tries);
    } catch (error) {
      if (!(error instanceof Overtaken) || tries >= MAX_TRIES) {
        return toStatus(ledger, null, asObstacle(await snapshot.quarantine.damage() ?? error));
      }
      await sleep(BACKOFF_MS * tries);
    }
    return tryPass(ledger, tries + 1);
  };
  return snapshot.withLedger(async (main) => {
    const { branch } = options;
    const ledger = branch === undefined
      ? main
      : await ledgerOfBranch(snapshot, inner, main, branch);
    const status = await tryPass(ledger, 1);
    const logged = status.reason ? `${status.state}: ${status.reason}` : undefined;
    if (logged !== ledger.entries.logged && !options.dryRun) {
      snapshot.log(logged ?? "resumed");
      ledger.update({ logged });
    }
    return status;
  }).catch((error) => ({
    ...toStatus(undefined, null, {
      ...asObstacle(error),
      reason: describeError(error).split("\n")[0]!,
    }),
    branch: options.branch === undefined ? null : BRANCH_PREFIX + options.branch,
  }));
}
