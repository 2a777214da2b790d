/** The agent's branches other than main, which come over when the user asks. */

import { type Heads, headsOf } from "./heads.ts";
import type { InnerRepository } from "../../git/inner_repository.ts";
import { Ledger } from "./ledger.ts";
import { promote } from "./promote.ts";
import type { Snapshot } from "./snapshot.ts";
import type { PromotionStatus } from "./status.ts";

/** The inner commits that the user has. A branch that they have deleted unmerged no longer counts. */
export async function deliveredCommits(snapshot: Snapshot): Promise<string[]> {
  const ledger = Ledger.read(snapshot.settings.folder);
  if (!ledger) return [];
  if (!ledger.others.length || !await snapshot.hasProject()) return ledger.delivered;
  const repository = await snapshot.repository();
  const deleted = new Set<string>();
  for (const { entries: { branch, last, promoted } } of ledger.others) {
    if (!last || await repository.tip(branch)) continue;
    const isMerged = await repository.git.resolve(`${last.commit}^{commit}`) &&
      await repository.git.line(["for-each-ref", "--count=1", `--contains=${last.commit}`]);
    if (!isMerged) deleted.add(promoted);
  }
  return ledger.delivered.filter((commit) => !deleted.has(commit));
}

export function hasPromoted({ settings }: Snapshot): boolean {
  const ledger = Ledger.read(settings.folder);
  return !!ledger && [ledger, ...ledger.others].some(({ entries }) => entries.last);
}

export async function lookAtHeads(snapshot: Snapshot, inner: InnerRepository): Promise<Heads> {
  return headsOf(inner, await deliveredCommits(snapshot));
}

/** The branches on which `accept` has let commits through that have yet to land. */
export function acceptedBranches({ settings }: Snapshot): string[] {
  const others = Ledger.read(settings.folder)?.others ?? [];
  return others.filter(({ entries }) => entries.accepted).map(({ source }) => source);
}

export async function promoteBranches(
  snapshot: Snapshot,
  inner: InnerRepository,
  names: readonly string[],
): Promise<PromotionStatus[]> {
  const statuses: PromotionStatus[] = [];
  for (const branch of names) statuses.push(await promote(snapshot, inner, { branch }));
  return statuses;
}
