/** What flows in: the first commit, and later the user's newer ones when asked for. */

import { Failure, harmless, UsageError } from "../../../lib/errors.ts";
import { type Bytes, toText } from "../../../lib/bytes.ts";
import { oidOf } from "../../../lib/git.ts";
import { progress, warn } from "../../../lib/report.ts";
import { lines } from "../../../lib/text.ts";
import { some } from "../../../lib/wording.ts";
import { untold } from "../../sandbox/notices.ts";
import { madeUpIdentity } from "./identity.ts";
import type { InnerRepository } from "../../git/inner_repository.ts";
import { Ledger } from "./ledger.ts";
import type { PathTest } from "../paths/snapshot_lists.ts";
import { makeSeedCommit } from "./seed_commit.ts";
import type { Snapshot } from "./snapshot.ts";
import { emptyTree, UserRepository } from "./user_repository.ts";
import { isPartialClone } from "../../git/config.ts";
import offerScript from "./offer.sh" with { type: "text" };
import seedScript from "./seed.sh" with { type: "text" };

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

/** Its HEAD names a branch that no checkout here follows, and that a worktree may be using. */
async function refuseBare(repository: UserRepository, branch: string): Promise<void> {
  if (repository.setting("core.bare") !== "true") return;
  const isBare = await repository.git.line(["rev-parse", "--is-bare-repository"]) === "true";
  if (!isBare || branch !== await repository.currentBranch()) return;
  throw new Failure(
    `${repository.root} is a bare repository, with no checkout of ${branch} for commits to land in`,
    "Go into one of its worktrees, or name another branch with --branch.",
  );
}

/** Fetching would run the user's transport and use their credentials, so it is left to them. */
async function refuseUnfetched(
  { git, settings }: UserRepository,
  commit: string | undefined,
  isLeftOut: PathTest,
): Promise<void> {
  if (!commit || !isPartialClone(settings)) return;
  const objects = await git.line(["rev-list", "--objects", "--no-walk", "--missing=print", commit]);
  const missing = new Set(lines(objects).filter((it) => it[0] === "?").map((it) => it.slice(1)));
  if (!missing.size) return;
  const [path] = await git.files(commit).then(
    (files) =>
      [...files].find(([path, entry]) => missing.has(oidOf(entry)) && !isLeftOut(path)) ?? [],
    () => ["some folders"],
  );
  if (path === undefined) return;
  const empty = await emptyTree(git);
  throw new Failure(
    `this partial clone has not fetched ${toText(path)}, and a snapshot needs every file`,
    `Fetch them with \`git diff --shortstat ${empty} ${
      commit.slice(0, 12)
    }\`, or add them to workspace.exclude.`,
  );
}

function mentionSecrets({ settings: { folder } }: Snapshot, secrets: readonly Bytes[]): void {
  const fresh = untold({ folder }, secrets, (path) => `left out: ${path}`);
  if (fresh.length) progress(`Hidden from the agent, though committed: ${some(fresh.map(toText))}`);
}

/** The host's half of making a snapshot. Returns the half that needs the volume. */
export async function prepare(
  snapshot: Snapshot,
): Promise<(inner: InnerRepository) => Promise<void>> {
  const { settings: { folder, root, promotion }, quarantine, isLeftOut, isSuspected } = snapshot;
  const repository = await UserRepository.open(root);
  repository.author(promotion);
  const branch = await chooseBranch(repository, promotion.branch);
  const tip = await repository.tip(branch);
  const commit = tip ?? await repository.git.resolve("HEAD");
  await refuseBare(repository, branch);
  await refuseUnfetched(repository, commit, isLeftOut);
  const { objectFormat } = repository;
  const identity = madeUpIdentity();
  const subject = commit ? `commit ${commit.slice(0, 7)}` : "an empty tree";
  progress(`Taking a snapshot of ${subject}; the agent's commits will land on ${branch}`);

  await quarantine.create(objectFormat);
  const making = makeSeedCommit(repository, quarantine, {
    commit,
    isLeftOut,
    isSuspected,
    identity,
    message: "Initial commit",
    parents: [],
  });
  const stored = making.then(({ commit, pack }) =>
    quarantine.store(pack).then(() => quarantine.keep("seed", commit))
  );
  // Both run beside the start of the containers.
  stored.catch(harmless("it is awaited below"));
  return async (inner) => {
    const { commit: seed, pack, notices, secrets } = await making;
    notices.forEach(warn);
    mentionSecrets(snapshot, secrets);
    const args = [seed, identity.name, identity.email, objectFormat === "sha1" ? "" : objectFormat];
    await Promise.all([stored, inner.ask(seedScript, args, pack)]);
    if (commit && !tip) {
      const ref = `refs/heads/${branch}`;
      await repository.git.run(["update-ref", "-m", "branch for an agent", ref, commit, ""]);
    }
    const isOwnBranch = promotion.branch !== undefined;
    new Ledger(folder, {
      branch,
      isOwnBranch,
      isUnborn: !commit,
      identity,
      objectFormat,
      seed,
      seedOf: commit ?? null,
      promoted: seed,
      offers: [],
    }).update({});
  };
}

/** Offers the user's branch to the agent as one commit. Says whether it held anything new. */
export function offer(snapshot: Snapshot, inner: InnerRepository): Promise<boolean> {
  return snapshot.withLedger(async (ledger) => {
    const { quarantine, isLeftOut, isSuspected } = snapshot;
    const { git } = quarantine;
    const { branch, identity, promoted, seed } = ledger.entries;
    const repository = await snapshot.repository();
    const tip = await repository.tip(branch);
    if (!tip) throw new Failure(`there is no branch ${branch} to take commits from`);
    await refuseUnfetched(repository, tip, isLeftOut);
    const offers: string[] = [];
    for (const old of ledger.entries.offers) {
      if (!await git.isAncestor(old, promoted)) offers.push(old);
    }

    // On top of what is promoted, the difference is the user's own work and merges as such.
    const parents = [promoted, ...offers.slice(-1)];
    const message = "Bring in upstream changes";
    const { commit, pack, secrets } = await makeSeedCommit(repository, quarantine, {
      commit: tip,
      isLeftOut,
      isSuspected,
      identity,
      message,
      parents,
    });
    mentionSecrets(snapshot, secrets);
    await quarantine.store(pack);
    const [sincePromoted, sinceOffered] = await git.changes(
      parents.map((parent) => [parent, commit]),
    );
    if (!(sinceOffered ?? sincePromoted)!.length && !offers.length) return false;
    const chosen = sinceOffered?.length === 0 ? offers.at(-1)! : commit;
    await quarantine.keep("offer", chosen);
    ledger.update({ offers: [...new Set([...offers, chosen])] });
    await inner.ask(
      offerScript,
      [OFFER_BRANCH, chosen, offers.at(-1) ?? ""],
      await git.pack(chosen, [seed]),
    );
    return true;
  });
}

/** Inside, the branch that has the user's newer commits. */
export const OFFER_BRANCH = "upstream";
