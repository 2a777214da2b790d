/** Decides which of the agent's commits wait for the user. */

import { toByteString, toText } from "../../../lib/bytes.ts";
import { isWithin } from "../../../lib/files.ts";
import { type Change, type Git, modeOf, oidOf } from "../../../lib/git.ts";
import { basename, dirname, join, relative } from "node:path";
import { currentHost } from "../../host/user.ts";
import { gitRunPaths } from "../paths/git_programs.ts";
import { followLinks, type RunPath, searchTree } from "../paths/host_runs.ts";
import { repositoriesOver } from "../../git/layout.ts";
import type { Batch } from "./history.ts";
import type { Ledger } from "./ledger.ts";
import { needsReview, type PathTest } from "../paths/snapshot_lists.ts";
import type { Snapshot } from "./snapshot.ts";
import type { UserRepository } from "./user_repository.ts";

const MAX_LINK_BYTES = 4096;

/** The links that `changes` make, each as its path on this machine and its target. */
async function linksIn(git: Git, root: string, changes: Change[]): Promise<[string, string][]> {
  const links = changes.filter(({ after }) => after && modeOf(after) === "120000");
  if (!links.length) return [];
  const oids = links.map(({ after }) => `${oidOf(after!)}\n`).join("");
  const output = toByteString((await git.run(["cat-file", "--batch=%(objectsize)"], oids)).bytes);
  let at = 0;
  return links.flatMap(({ path }): [string, string][] => {
    const start = output.indexOf("\n", at) + 1;
    // A partial clone may lack the object, and then git gives only this line.
    const size = Number(output.slice(at, start));
    at = Number.isNaN(size) ? start : start + size + 1;
    if (!(size <= MAX_LINK_BYTES)) return [];
    return [[join(root, toText(path)), toText(output.slice(start, start + size)).split("\0")[0]!]];
  });
}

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
  const reached = new Set(privateFiles);
  const committed = new Map<string, string>();
  const look = () => {
    const listed = [...tree.links, ...committed.keys()].filter((link) =>
      ["", "/"].some((end) => isListed(toByteString(relative(root, link) + end)))
    ).map((path): RunPath => ({ path, kind: "tool" }));
    for (const { path } of followLinks([...byGit, ...listed], [root], committed)) reached.add(path);
  };
  const lookWith = (links: [string, string][]) => {
    links.forEach(([path, target]) => committed.set(path, target));
    if (links.length) look();
  };
  look();
  lookWith(
    await linksIn(repository.git, root, [...files].map(([path, after]) => ({ path, after }))),
  );
  for (const { changes } of batches.flatMap(({ steps }) => steps)) {
    lookWith(await linksIn(quarantine.git, root, changes));
  }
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
