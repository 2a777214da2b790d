/** What flows in: the first commit, and later the user's newer ones when asked for. */

import { Failure, UsageError } from "../../../lib/errors.ts";
import { progress, warn } from "../../../lib/report.ts";
import { madeUpIdentity } from "./identity.ts";
import type { InnerRepository } from "./inner.ts";
import { Ledger } from "./ledger.ts";
import { portray } from "./portrait.ts";
import type { Snapshot } from "./snapshot.ts";
import { UserRepository } from "./user_repository.ts";

async function chooseBranch(repository: UserRepository, own: string | undefined): Promise<string> {
  if (own !== undefined) {
    const isValid = !own.startsWith("-") && own !== "HEAD" &&
      await repository.git.ask(["check-ref-format", `refs/heads/${own}`]) !== undefined;
    if (isValid) return own;
    throw new UsageError(`--branch: "${own}" is not a valid branch name`);
  }
  const current = await repository.currentBranch();
  if (current) return current;
  throw new Failure(
    "HEAD is detached, so there is no branch for the agent's commits to land on",
    "Switch to a branch, or name a new one with --branch.",
  );
}

/** The host's half of making a snapshot. Returns the half that needs the volume. */
export async function prepare(
  snapshot: Snapshot,
): Promise<(inner: InnerRepository) => Promise<void>> {
  const { settings: { folder, root, promotion }, quarantine, isLeftOut } = snapshot;
  const repository = await UserRepository.open(root);
  repository.author(promotion);
  const branch = await chooseBranch(repository, promotion.branch);
  const tip = await repository.tip(branch);
  const commit = tip ?? await repository.git.resolve("HEAD");
  const { objectFormat } = repository;
  const identity = madeUpIdentity();
  progress(
    `Taking a snapshot of ${
      commit ? `commit ${commit.slice(0, 7)}` : "an empty tree"
    }; the agent's commits will land on ${branch}`,
  );

  await quarantine.create(objectFormat);
  const portrait = portray(repository, quarantine, {
    commit,
    isLeftOut,
    identity,
    message: "Initial commit",
    parents: [],
  });
  const stored = portrait.then(({ commit, pack }) =>
    quarantine.store(pack).then(() => quarantine.keep("seed", commit))
  );
  // Both run beside the start of the containers, and a failure is met below.
  stored.catch(() => {});
  return async (inner) => {
    const { commit: seed, pack, notices } = await portrait;
    notices.forEach(warn);
    await Promise.all([stored, inner.seed(pack, seed, identity, objectFormat)]);
    if (commit && !tip) {
      await repository.git.run([
        "update-ref",
        "-m",
        "branch for an agent",
        `refs/heads/${branch}`,
        commit,
        "",
      ]);
    }
    const isOwnBranch = promotion.branch !== undefined;
    new Ledger(folder, {
      branch,
      isOwnBranch,
      isUnborn: !commit,
      identity,
      objectFormat,
      seed,
      promoted: seed,
      offers: [],
    }).update({});
  };
}

/** Offers the user's branch to the agent as one commit. Says whether it held anything new. */
export function offer(snapshot: Snapshot, inner: InnerRepository): Promise<boolean> {
  return snapshot.withLedger(async (ledger) => {
    const { quarantine, isLeftOut, settings } = snapshot;
    const { git } = quarantine;
    const { branch, identity, promoted, seed } = ledger.entries;
    const repository = await UserRepository.open(settings.root);
    const tip = await repository.tip(branch);
    if (!tip) throw new Failure(`there is no branch ${branch} to take commits from`);
    const offers: string[] = [];
    for (const old of ledger.entries.offers) {
      if (!await git.isAncestor(old, promoted)) offers.push(old);
    }

    // On top of what is promoted, the difference is the user's own work and merges as such.
    const parents = [promoted, ...offers.slice(-1)];
    const message = "Bring in upstream changes";
    const { commit, pack } = await portray(repository, quarantine, {
      commit: tip,
      isLeftOut,
      identity,
      message,
      parents,
    });
    await quarantine.store(pack);
    const [sincePromoted, sinceOffered] = await git.changes(
      parents.map((parent) => [parent, commit]),
    );
    if (!(sinceOffered ?? sincePromoted)!.length && !offers.length) return false;
    const chosen = sinceOffered?.length === 0 ? offers.at(-1)! : commit;
    await quarantine.keep("offer", chosen);
    ledger.update({ offers: [...new Set([...offers, chosen])] });
    await inner.offer(await git.pack(chosen, [seed]), chosen, offers.at(-1));
    return true;
  });
}
