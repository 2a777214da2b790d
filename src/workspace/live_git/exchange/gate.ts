/**
 * Judges the agent's commits and index entries by the paths that they change. One that would harm a
 * hidden secret never crosses, and one that changes what the host runs waits for review. Else the
 * user's next checkout would write it.
 *
 * Every new commit counts, and not only a branch's net change: the agent could later move the branch
 * back to any of them, and by then the user would have it.
 */

import { join } from "node:path";
import { type Bytes, toText } from "../../../../lib/bytes.ts";
import { ifReadable, lstat } from "../../../../lib/files.ts";
import { type Change, GITLINK, isOid, modeOf } from "../../../../lib/git.ts";
import type { HostRepository } from "../../../git/host_repository.ts";
import type { RepositoryState } from "../../../git/repository_state.ts";
import { CommittedLinks } from "../../paths/committed_links.ts";
import type { RunPath } from "../../paths/host_runs.ts";
import { runByHost } from "../../paths/snapshot_lists.ts";
import { isTracking, isWork, type Items, type SideName } from "./merge.ts";
import { madeUpTo, newCommits, peeled, statesOf } from "./new_commits.ts";
import type { Pair, ProtectedPaths } from "./pair.ts";
import { harmsOneOf } from "./secrets.ts";
import { isInSubmodule, searchHistory, usersTips, versionOf } from "./users_versions.ts";

export interface Verdict {
  /** They would harm a secret. */
  harmful: Change[];
  /** They wait for review. */
  unreviewed: Change[];
}

/** On one of the agent's names for a commit, by its key in merge.ts. */
export interface TipVerdict extends Verdict {
  key: Bytes;
  oid: string;
}

const isGitlink = ({ after }: Change): boolean => !!after && modeOf(after) === GITLINK;

/** One is used for one pass. */
export class Gate {
  #paths?: Promise<ProtectedPaths>;
  #links?: CommittedLinks;

  constructor(
    readonly pair: Pair,
    readonly host: HostRepository,
    readonly states: Record<SideName, RepositoryState>,
  ) {}

  /** Only after the agent's state was read, so that a secret which it had moved by then is known. */
  #look(): Promise<ProtectedPaths> {
    return this.#paths ??= this.pair.look().then(() => this.pair.protectedPaths());
  }

  /** A file that is kept out of the sandbox, and that git does not track, counts as a secret too. */
  async #harmful(changes: readonly Change[]): Promise<Change[]> {
    const { host, pair: { isLeftOut, repository: { worktree } } } = this;
    const { secrets, isAgentsOwn } = await this.#look();
    const unseen = changes.filter(({ path, before }) =>
      !before && isLeftOut?.(path) && ifReadable(() => lstat(join(worktree, toText(path))))?.isFile
    ).map(({ path }) => path);
    const tracked = new Set(unseen.length ? await host.git.fields(["ls-files", "-z"]) : []);
    const harms = harmsOneOf([...secrets, ...unseen.filter((path) => !tracked.has(path))]);
    const harmful: Change[] = [];
    for (const change of changes.filter(harms)) {
      if (!await isAgentsOwn(change)) harmful.push(change);
    }
    return harmful;
  }

  /** `states` are the trees in which `changes` may come to be checked out. */
  async #unreviewed(changes: readonly Change[], states: readonly Change[][]): Promise<Change[]> {
    const { host, pair: { memory, repository: { worktree } } } = this;
    const { classify, reached, commits, notAccepted } = await this.#look();
    const starts = reached.map((path): RunPath => ({ path, kind: "tool" }));
    this.#links ??= new CommittedLinks(worktree, runByHost(worktree, classify, []), starts);
    await this.#links.lookThrough(host.git, states);
    const isRun = runByHost(worktree, classify, [...reached, ...this.#links.reached]);
    const listed = changes.filter((it) => isGitlink(it) || isRun(it.path));
    const staged = new Set(this.states.host.index?.staged.map(versionOf));
    const open = await notAccepted(host.git, listed.filter((it) => !staged.has(versionOf(it))));
    const left: Change[] = [];
    for (const change of open) if (!await isInSubmodule(host, change)) left.push(change);
    if (!left.length) return [];
    const tips = [...usersTips(this.states.host), ...commits];
    memory.history = await searchHistory(host, tips, left.map(({ path }) => path), memory.history);
    return left.filter((it) => !memory.history!.versions.has(versionOf(it)));
  }

  /**
   * An old commit of the user's may have a file where the secret now is. So a branch or HEAD may not
   * be moved to one. HEAD may not lose a secret that is tracked, either.
   */
  async #harmByMoving(tips: readonly [Bytes, string][], agreed: Items): Promise<TipVerdict[]> {
    const { host: { git }, states: { host, inner } } = this;
    const head = agreed.get("HEAD") ?? "";
    const checkout = agreed.get(head) ?? (isOid(head) ? head : undefined);
    const moved = tips.filter(([key]) => key.startsWith("refs/heads/"));
    if (inner.tip && ![checkout, host.tip].includes(inner.tip)) moved.push(["HEAD", inner.tip]);
    if (!moved.length || !(await this.#look()).secrets.length && !this.pair.isLeftOut) return [];
    const basesOf = (key: Bytes) =>
      [key === "HEAD" ? checkout : agreed.get(key), host.tip].filter((it) => it !== undefined);
    const present = await peeled(git, moved.flatMap(([key, oid]) => [oid, ...basesOf(key)]));
    const asked = moved.filter(([, oid]) => present.has(oid));
    const changes = await git.changes(
      asked.map(([key, oid]) => [basesOf(key).find((it) => present.has(it)), oid]),
    );
    const all = new Set(await this.#harmful(changes.flat()));
    return asked.map(([key, oid], at) => {
      const harmful = changes[at]!.filter((it) => (it.after || key === "HEAD") && all.has(it));
      return { key, oid, harmful, unreviewed: [] };
    });
  }

  async #judgeCommits(tips: readonly [Bytes, string][]): Promise<TipVerdict[]> {
    const { git } = this.host;
    const commitOf = await peeled(git, tips.map(([, oid]) => oid));
    if (!commitOf.size) return [];
    const { commits: vouched } = await this.#look();
    const known = [...usersTips(this.states.host), ...vouched];
    const commits = await newCommits(git, [...commitOf.values()], known);
    const changes = commits.flatMap((it) => it.changes);
    if (!changes.length) return [];
    const harmful = madeUpTo(commits, await this.#harmful(changes));
    const unreviewed = madeUpTo(
      commits,
      await this.#unreviewed(changes, await statesOf(git, commits)),
    );
    return tips.map(([key, oid]) => {
      // Any other is only ever pinned.
      const mayCross = isWork(key) || isTracking(key) || /^(HEAD$|stash )/.test(key);
      const commit = commitOf.get(oid);
      return { key, oid, harmful: harmful(commit), unreviewed: mayCross ? unreviewed(commit) : [] };
    });
  }

  /** Those of the agent's new tips that must stay inside. The host has their objects. */
  async judgeTips(tips: readonly [Bytes, string][], agreed: Items): Promise<TipVerdict[]> {
    const all = [...await this.#judgeCommits(tips), ...await this.#harmByMoving(tips, agreed)];
    const refused = all.filter(({ harmful }) => harmful.length);
    const keys = new Set(refused.map(({ key }) => key));
    return [...refused, ...all.filter((it) => it.unreviewed.length && !keys.has(it.key))];
  }

  /**
   * For the entries that the host's index would get. A removal counts only at the paths in `ownPaths`,
   * since any other comes of a switch to a commit that never had the file.
   */
  async judgeEntries(outward: Change[], ownPaths: ReadonlySet<Bytes>): Promise<Verdict> {
    if (!outward.length) return { harmful: [], unreviewed: [] };
    const harmful = await this.#harmful(outward);
    const rest = outward.filter((it) =>
      !harmful.includes(it) && (it.after || ownPaths.has(it.path))
    );
    return { harmful, unreviewed: await this.#unreviewed(rest, [outward]) };
  }
}
