/** Passes over all of a sandbox's repositories, submodules first, and sums up what they say. */

import { type Bytes, toByteString, toText } from "../../../lib/bytes.ts";
import { describeError } from "../../../lib/errors.ts";
import { isWithin, lstat, realPath, writeAtomic } from "../../../lib/files.ts";
import { parseMountinfo } from "../../../lib/mountinfo.ts";
import { lock } from "../../../lib/lock.ts";
import { join, relative } from "node:path";
import type { Stamps } from "../../../lib/stamps.ts";
import { hostPathsOfModule } from "./exchange/adoption.ts";
import { carry } from "./exchange/carry.ts";
import { NOTHING, type PassResult } from "./exchange/pass_result.ts";
import { readBaseline } from "./exchange/baseline.ts";
import type { Choices } from "./exchange/crossing.ts";
import type { Pair } from "./exchange/pair.ts";
import { insidePath, modulesOf, worktreesOf } from "../../git/mounted_repositories.ts";
import { seenOnHost } from "../../git/watched_paths.ts";
import { type Repository, repositoryAt } from "../../git/layout.ts";
import type { Runner } from "../../inside/runner.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { Flush, Flushed } from "../copy/flushed.ts";
import { checkedOutIn, type GitFolder } from "./git_folders.ts";
import { pairOf } from "./pairs.ts";
import { type CoversSeen, coversSeen } from "./protected_paths.ts";
import { refreshStopped } from "../covers/refresh.ts";
import { ROUTES_REMOTES } from "./slices.ts";
import { GIT_SIGN } from "../signing/slices.ts";
import { followWorktrees } from "./worktrees.ts";
import { untold } from "../../sandbox/notices.ts";

const MAX_NEW_MODULES = 100;
const MAX_NEWS = 20;

interface LastPass {
  repository: Repository;
  result: PassResult;
  /** When the last pass began. */
  at: number;
  /** The host's git folder, as it was then. */
  seen: Stamps;
  memory: Pair["memory"];
  maxBytes: number;
  /** The `allowances` then. */
  allowed: string;
  covers: CoversSeen;
}

/** What the sandbox may do that shows in its git config. */
export const allowances = (sandbox: Sandbox): string =>
  `${sandbox.read(ROUTES_REMOTES)} ${!!sandbox.read(GIT_SIGN)}`;

const conflictPath = ({ worktree }: Repository, ref: Bytes): string =>
  join(worktree, ".git", toText(ref));

const unchanged = (files: string): string =>
  `git in the sandbox could not change ${files}, which it may not replace. ` +
  "If you want that change, use `git restore` here.";

export class Rounds {
  /** By the host's git folder. */
  readonly last = new Map<string, LastPass>();
  #news: string[] = [];

  constructor(
    readonly runnerFor: (sandbox: Sandbox) => Runner,
    /** Given if there are filtered copies. */
    readonly bringFiles?: Pair["bringFiles"],
    /** Only while the sandbox runs. Makes a new submodule's pointer read-only. */
    readonly guard?: (sandbox: Sandbox) => Promise<void>,
  ) {}

  static repositoriesOf(gitFolder: GitFolder): Repository[] {
    return [...modulesOf(gitFolder), gitFolder, ...checkedOutIn(gitFolder)];
  }

  #pairOf(sandbox: Sandbox, gitFolder: GitFolder, repository: Repository): Promise<Pair> {
    const look = () => (this.guard ?? refreshStopped)(sandbox);
    return pairOf(sandbox, gitFolder, repository, this.runnerFor(sandbox), look);
  }

  /** Whether a change among the covers, or the user's review, gives a pass something to do. */
  followsCovers(sandbox: Sandbox, last: LastPass, request?: Flush): boolean {
    const now = coversSeen(sandbox, last.covers);
    const isDue = now.secrets !== last.covers.secrets ||
      !!last.result.held && (now.all !== last.covers.all || !!request?.discard);
    if (!isDue) last.covers = now;
    return isDue;
  }

  #choices({ gitDir, worktree }: Repository, { resolve, discard = [] }: Flush): Choices {
    const last = this.last.get(gitDir);
    const refs = last?.result.conflicts.map(({ ref }) => ref) ?? [];
    return {
      chosen: new Map(
        refs.filter((ref) => resolve?.paths.includes(conflictPath(last!.repository, ref)))
          .map((ref) => [ref, resolve!.winner === "host" ? "host" : "inner"]),
      ),
      discarded: new Set(discard.map((path) => relative(toByteString(worktree), path))),
    };
  }

  /** Git has written a pointer that is right inside. It must be right on the host too. */
  async #point(gitFolder: GitFolder, { worktree, gitDir }: Repository, pair: Pair): Promise<void> {
    if (repositoryAt(worktree).gitDir === gitDir || realPath(worktree) !== worktree) return;
    const text = `gitdir: ${relative(worktree, gitDir)}\n`;
    if (gitFolder.mount.copy && pair.linked) {
      // So that the copy finds the same file on both sides.
      await pair.inner.run('cat >"$1/.git"', [pair.inner.worktree], toByteString(text));
    }
    if (gitFolder.mount.copy) writeAtomic(join(worktree, ".git"), text, 0o644);
    else if (this.guard) {
      await pair.inner.run('cat >"$1/.git"', [pair.inner.worktree], toByteString(text));
    }
  }

  /** No `.git` flows back from a copy, and a stopped sandbox gets its guards when it starts. */
  async #fixPointer(sandbox: Sandbox, { mount }: GitFolder, worktree: string): Promise<boolean> {
    if (mount.copy || !this.guard) return true;
    await this.guard(sandbox);
    const path = join(insidePath(mount, worktree), ".git");
    const mounts = parseMountinfo(await sandbox.sidecar("main").mountinfo());
    return !!mounts.findLast(({ point }) => point === path)?.options.includes("ro");
  }

  /** Gives those that stay inside. */
  async #adopt(
    sandbox: Sandbox,
    gitFolder: GitFolder,
    parent: Repository,
    result: PassResult,
  ): Promise<string[]> {
    const present = modulesOf(gitFolder).map(({ gitDir }) => gitDir);
    const fresh = result.modules.filter((name) =>
      !present.includes(join(parent.gitDir, toText(name)))
    );
    // A submodule's place is judged by its worktree on the host.
    if (fresh.length && gitFolder.mount.copy) await this.bringFiles?.("all", async () => {});
    const left = fresh.slice(MAX_NEW_MODULES);
    const pairFor = (it: Repository) => this.#pairOf(sandbox, gitFolder, it);
    for (const name of fresh.slice(0, MAX_NEW_MODULES)) {
      const gitDir = join(parent.gitDir, toText(name));
      const unplaced = await pairFor({ worktree: gitDir, gitDir, common: gitDir });
      const inside = join(gitFolder.points[0]!, relative(gitFolder.gitDir, parent.gitDir));
      const found = await hostPathsOfModule(
        parent,
        [insidePath(gitFolder.mount, parent.worktree), inside],
        name,
        unplaced.inner,
      );
      if (readBaseline(unplaced) && !lstat(gitDir)) await carry(unplaced);
      else if (!found || !isWithin(found.worktree, gitFolder.mount.source)) left.push(name);
      else {
        const pair = await pairFor(found);
        // Once its git folder is here, the pointer may be made read-only at any moment.
        await this.#point(gitFolder, found, pair);
        await carry(pair);
        await this.guard?.(sandbox);
        result.isUnsettled = true;
      }
    }
    return left.map((name) =>
      `the submodule in .git/${toText(name)}, which has no place on this machine`
    );
  }

  async #followWorktrees(
    sandbox: Sandbox,
    gitFolder: GitFolder,
    result: PassResult,
  ): Promise<string[]> {
    const { worktrees } = result;
    if (!worktrees || gitFolder.gitDir !== gitFolder.common) return [];
    if (gitFolder.mount.copy && worktrees.size > worktreesOf(gitFolder).length) {
      await this.bringFiles?.("all", async () => {});
    }
    const { isChanged, refused } = await followWorktrees(gitFolder, worktrees, {
      pairFor: (it) => this.#pairOf(sandbox, gitFolder, it),
      point: (it, pair) => this.#point(gitFolder, it, pair),
    });
    result.isUnsettled ||= isChanged;
    return refused;
  }

  /** Never throws: what goes wrong is part of the result. */
  async pass(
    sandbox: Sandbox,
    gitFolder: GitFolder,
    repository: Repository,
    request: Flush = {},
  ): Promise<void> {
    const [at, seen, covers] = [Date.now(), seenOnHost(repository), coversSeen(sandbox)];
    const fresh = await this.#pairOf(sandbox, gitFolder, repository);
    const { maxBytes } = fresh;
    const before = this.last.get(repository.gitDir);
    const memory = before?.maxBytes === maxBytes ? before.memory : fresh.memory;
    const last: LastPass = {
      repository,
      result: NOTHING,
      at,
      seen,
      memory,
      maxBytes,
      allowed: allowances(sandbox),
      covers,
    };
    const fixPointer = (worktree: string) => this.#fixPointer(sandbox, gitFolder, worktree);
    const shown = (path: string) => fromFolder(sandbox.record.project, path);
    try {
      // Its main worktree comes first.
      if (fresh.linked && !readBaseline(fresh.linked)) return;
      using _ = await lock(`${(fresh.linked ?? fresh).folder}.lock`);
      const bringFiles = gitFolder.mount.copy && this.bringFiles;
      const pair = { ...fresh, memory, fixPointer, bringFiles };
      const result = { ...await carry(pair, this.#choices(repository, request), !!this.guard) };
      const left = await this.#adopt(sandbox, gitFolder, repository, result);
      if (repository.gitDir === gitFolder.gitDir) {
        left.push(...await this.#followWorktrees(sandbox, gitFolder, result));
      }
      this.#news.push(
        ...untold(sandbox.slot, result.notices ?? [], () => `filters ${repository.common}`),
      );
      last.result = { ...result, refused: [...result.refused, ...left] };
      if (result.stuck.length) this.#news.push(unchanged(some(result.stuck.map(shown))));
    } catch (error) {
      const reason = describeError(error).replaceAll("\n", " ");
      last.result = {
        ...NOTHING,
        refused: [`all that is new, because ${reason}`],
        needsRetry: true,
      };
    }
    this.#news = [...new Set(this.#news)].slice(-MAX_NEWS);
    this.last.set(repository.gitDir, last);
  }

  /** Gives the news once. */
  report({ record: { project } }: Sandbox, gitFolders: readonly GitFolder[]): Flushed {
    const lastOf = (gitFolder: GitFolder) =>
      Rounds.repositoriesOf(gitFolder).flatMap(({ gitDir }) => this.last.get(gitDir) ?? []);
    const all = gitFolders.flatMap(lastOf);
    const placed = (line: string, { worktree }: Repository) =>
      isWithin(project, worktree) ? line : `${line} (in ${fromFolder(project, worktree)})`;
    const lines = (key: "waiting" | "refused" | "kept") =>
      all.flatMap(({ repository, result }) => result[key].map((it) => placed(it, repository)));
    return {
      conflicts: all.flatMap(({ repository, result }) =>
        result.conflicts.map(({ ref, host, inner, pin }) => ({
          path: conflictPath(repository, ref),
          ref: toText(ref),
          pin,
          host,
          sandbox: inner,
          reason: "moved on both sides",
          onlyInside: false,
        }))
      ),
      git: {
        unreviewed: all.flatMap(({ repository, result }) =>
          result.held?.changes.map((it) => ({ ...it, repository })) ?? []
        ),
        heldTips: all.flatMap(({ result }) => result.held?.moves.map(({ to }) => to) ?? []),
        waiting: lines("waiting"),
        refused: lines("refused"),
        kept: lines("kept"),
        news: this.#news.splice(0),
      },
      unfinished: gitFolders.flatMap((gitFolder) =>
        lastOf(gitFolder).filter(({ result }) => result.operation).map((it) => ({
          what: placed(`${it.result.operation} that is under way`, it.repository),
          isInVolume: gitFolder.kind === "volume",
        }))
      ),
    };
  }
}
