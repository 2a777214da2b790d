/** Decides which of the agent's commits wait for the user. */

import { toText } from "../../../lib/bytes.ts";
import { isWithin } from "../../../lib/files.ts";
import { basename, dirname, join, relative } from "node:path";
import { currentHost } from "../../host/user.ts";
import { gitRunPaths } from "../paths/git_programs.ts";
import { CommittedLinks } from "../paths/committed_links.ts";
import { searchTree } from "../paths/host_runs.ts";
import { repositoriesOver } from "../../git/layout.ts";
import type { Batch } from "./history.ts";
import type { Ledger } from "./ledger.ts";
import { needsReview, type PathTest } from "../paths/snapshot_lists.ts";
import type { Snapshot } from "./snapshot.ts";
import type { UserRepository } from "./user_repository.ts";

/**
 * Tells the paths that this machine may run unasked. Links count as they are on disk, as they are on
 * the branch, and as each waiting commit would leave them.
 */
export async function gatedPaths(
  { settings: { root, promotion, privateFiles }, quarantine }: Snapshot,
  repository: UserRepository,
  ledger: Ledger,
  batches: readonly Batch[],
): Promise<PathTest> {
  const configured = promotion["review-paths"] ?? [];
  const isListed = needsReview(root, configured, []);
  const tree = searchTree(root);
  const [{ paths: byGit }, files] = await Promise.all([
    gitRunPaths([...repositoriesOver(root), ...tree.repositories], currentHost().home),
    repository.tip(ledger.entries.branch).then((tip) =>
      repository.git.files(tip ?? ledger.entries.start)
    ),
  ]);
  const links = new CommittedLinks(root, isListed, byGit, tree.links);
  links.look();
  await links.lookThrough(repository.git, [[...files].map(([path, after]) => ({ path, after }))]);
  const steps = batches.flatMap(({ steps }) => steps);
  await links.lookThrough(quarantine.git, steps.map(({ changes }) => changes));
  const reached = new Set([...privateFiles, ...links.reached]);
  // The hooks of a linked worktree lead into the main one, where this branch will be merged.
  const main = basename(repository.commonDir) === ".git" ? dirname(repository.commonDir) : root;
  const inMain = [...reached].filter((path) => isWithin(path, main) && !isWithin(path, root));
  return needsReview(root, configured, [
    ...reached,
    ...inMain.map((path) => join(root, relative(main, path))),
  ]);
}

/** For each batch, why it must wait for `accept`, if it must. */
export async function reviewReasons(
  snapshot: Snapshot,
  repository: UserRepository,
  ledger: Ledger,
  batches: readonly Batch[],
): Promise<(string | undefined)[]> {
  const { promotion } = snapshot.settings;
  const isListed = await gatedPaths(snapshot, repository, ledger, batches);
  const paths = batches.map(({ steps }) =>
    steps.flatMap(({ changes }) => changes.map(({ path }) => path))
  );
  const filtered = await repository.filtered([...new Set(paths.flat())]);
  const accepted = batches.findIndex(({ to }) => to === ledger.entries.accepted);
  return paths.map((changed, index) => {
    if (index <= accepted) return undefined;
    const [listed, special] = [changed.find(isListed), changed.find((path) => filtered.has(path))];
    if (listed) return `a commit changes ${toText(listed)}, which this machine may run unasked`;
    if (special) {
      return `a commit changes ${toText(special)}, whose git filter is not run on promotion`;
    }
    return promotion.mode === "review" && batches[index]!.steps.length
      ? 'promotion.mode is "review"'
      : undefined;
  });
}
