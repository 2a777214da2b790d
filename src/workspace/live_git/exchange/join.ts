/**
 * Where both sides have committed to a branch at once, lays the agent's commits on the user's. They
 * have not crossed, so nobody builds on them yet. The user's are never rewritten.
 */

import { newCommits } from "./new_commits.ts";
import type { Pair } from "./pair.ts";
import { type Change, type Entry, foldersAbove, oidOf } from "../../../../lib/git.ts";
import { ifReadable, lstat, realPath, remove } from "../../../../lib/files.ts";
import { type Bytes, toText } from "../../../../lib/bytes.ts";
import { recommit } from "../../../git/commits.ts";
import { join } from "node:path";
import { isTracking, type Joined, type SideName } from "./merge.ts";
import { usersTips } from "./users_versions.ts";
import type { RepositoryState } from "../../../git/repository_state.ts";
import { HostRepository } from "../../../git/host_repository.ts";

const MAX_COMMITS = 100;

/** Both took the file from the one working tree, so the later is the one that is still there. */
async function laterOf(
  { git, repository }: HostRepository,
  path: Bytes,
  versions: Record<SideName, Entry | undefined>,
): Promise<SideName | undefined> {
  const file = join(repository.worktree, toText(path));
  const info = ifReadable(() => lstat(file));
  if (info && (!info.isFile || realPath(file) !== file)) return undefined;
  const now = info && await git.line(["hash-object", "--no-filters", "--", file]);
  return (["host", "inner"] as const).find((side) =>
    (versions[side] && oidOf(versions[side])) === now
  );
}

/** Nothing where that is not plainly what a single repository would have come to. */
export async function joinBranch(
  pair: Pair,
  host: HostRepository,
  states: Record<SideName, RepositoryState>,
  ref: Bytes,
  base: string | undefined,
): Promise<Joined | undefined> {
  const [ours, theirs] = [states.host.refs.get(ref)!, states.inner.refs.get(ref)!];
  // The agent has rewritten what the user builds on.
  if (base && !await host.isAncestor(base, theirs)) return undefined;
  const commits = await newCommits(host.git, [theirs], base ? [base, ours] : [ours]);
  if (
    !commits.length || commits.length > MAX_COMMITS || commits.some((it) => it.parents.length !== 1)
  ) {
    return undefined;
  }
  const pushed = [...states.inner.refs].filter(([name]) => isTracking(name)).map(([, oid]) => oid);
  const known = [commits[0]!.parents[0]!, ...usersTips(states.host), ...pushed];
  if ((await newCommits(host.git, [theirs], known)).length < commits.length) return undefined;

  const [users = []] = await host.git.changes([[commits[0]!.parents[0], ours]]);
  const agents = new Map(
    commits.flatMap(({ changes }) => changes).map((it) => [it.path, it.after]),
  );
  const paths = new Set(users.map(({ path }) => path));
  const isInTheWay = (files: Iterable<Bytes>, others: { has(path: Bytes): boolean }) =>
    [...files].some((path) => foldersAbove(path).some((it) => others.has(it)));
  if (isInTheWay(paths, agents) || isInTheWay(agents.keys(), paths)) return undefined;
  const contested = users.filter(({ path, after }) =>
    agents.has(path) && agents.get(path) !== after
  );
  const winners = new Set<SideName | undefined>();
  for (const { path, after } of contested.slice(0, MAX_COMMITS)) {
    winners.add(await laterOf(host, path, { host: after, inner: agents.get(path) }));
  }
  const [winner = "host"] = winners;
  const isUnclear = winners.size > 1 || winners.has(undefined) || contested.length > MAX_COMMITS;
  if (isUnclear || contested.length && ref !== states.host.head) return undefined;

  const index = join(pair.folder, "join.index");
  using _ = { [Symbol.dispose]: () => remove(index) };
  remove(`${index}.lock`);
  const git = host.git.with({ GIT_INDEX_FILE: index });
  await git.run(["read-tree", "--no-recurse-submodules", ours]);
  const counts = ({ path }: Change) =>
    !paths.has(path) || winner === "inner" && contested.some((it) => it.path === path);
  const sign = pair.sign?.bind(undefined, host);
  let tip = ours;
  for (const { oid, changes } of commits) {
    await git.stage(changes.filter(counts));
    const tree = await git.line(["write-tree", "--missing-ok"]);
    tip = await recommit(git, oid, { tree, parent: tip, sign });
  }
  return { tip, winner, isLossy: contested.length > 0 && winner === "host" };
}
