/** Where the user's repositories lie among the mounts, and where git inside looks for each. */

import { isWithin, lstat, realPath, smallText } from "../../lib/files.ts";
import { dirname, join, relative, resolve } from "node:path";
import type { EngineFacts } from "../engine/facts.ts";
import type { AskedBind } from "../sandbox/record.ts";
import {
  pointerIn,
  type Repository,
  repositoryAt,
  submodulesOf,
  worktreeNamedIn,
} from "./layout.ts";
import { worktreesIn } from "./worktrees.ts";
import { INSTALLED_PATTERNS } from "../config/tables/remade.ts";

export interface MountedRepository extends Repository {
  mount: AskedBind;
  insideWorktree: string;
  /** The folders inside at which the sandbox's own git folder must be. */
  points: string[];
  /** Whether it lies beneath the top of its mount. */
  isEmbedded: boolean;
}

/**
 * Anyone can write a `.git` file that points at another of the user's repositories, so one that lies
 * outside counts only if it points back.
 */
export function belongsTo({ worktree, gitDir, common }: Repository): boolean {
  if (gitDir === worktree || !lstat(gitDir)?.isDirectory) return false;
  if (isWithin(common, worktree)) return true;
  if (gitDir === common) return worktreeNamedIn(gitDir) === worktree;
  const back = smallText(join(gitDir, "gitdir")).trim();
  return realPath(resolve(gitDir, back)) === join(worktree, ".git");
}

export function insidePath({ source, target }: AskedBind, path: string): string {
  return resolve(target, relative(source, path));
}

function pointsOf(repository: Repository, mount: AskedBind, all: readonly AskedBind[]): string[] {
  const { worktree, gitDir } = repository;
  const pointer = isWithin(worktree, mount.source) && pointerIn(worktree);
  const named = resolve(insidePath(mount, worktree), pointer || ".git");
  const views = all.filter(({ source }) => source !== gitDir && isWithin(gitDir, source))
    .map((it) => insidePath(it, gitDir));
  // A submodule's pointer is relative, and so leads elsewhere inside than its parent's does.
  const climbed = insidePath(mount, gitDir);
  const isFree = !all.some(({ target }) => isWithin(climbed, target));
  return [...new Set([named, ...views, ...isFree ? [climbed] : []])];
}

/** The mounts in which the agent may use git and write. */
export function gitMounts(asked: readonly AskedBind[]): AskedBind[] {
  return asked.filter(({ readonly, source, copy }) =>
    !readonly && copy?.showsGit !== false && lstat(source)?.isDirectory
  );
}

/** Those whose nested repositories the sandbox is given. One's history may hold what is excluded. */
export function nestingMounts(asked: readonly AskedBind[], { cluster }: EngineFacts): AskedBind[] {
  const hides = (pattern: string) => !INSTALLED_PATTERNS.includes(pattern);
  return cluster ? [] : gitMounts(asked).filter(({ copy }) => !copy?.exclude?.some(hides));
}

/** For a project in a subfolder, the top of its repository. */
export function topOf({ source, prefix }: AskedBind): string {
  return prefix ? source.slice(0, -prefix.length - 1) : source;
}

/** Those at the tops of the mounts, and at `mounted`, which are the points that have a volume. */
export function findMountedRepositories(
  asked: readonly AskedBind[],
  mounted: readonly string[] = [],
): MountedRepository[] {
  const mounts = gitMounts(asked);
  const found = new Map<string, MountedRepository>();
  for (const mount of mounts) {
    const top = topOf(mount);
    if (!lstat(join(top, ".git"))) continue;
    const embedded = mounted.filter((it) => it.endsWith("/.git") && isWithin(it, mount.target))
      .map((it) => join(mount.source, relative(mount.target, dirname(it))));
    for (const worktree of [top, ...embedded]) {
      const repository = repositoryAt(worktree);
      if (!belongsTo(repository) || found.has(repository.gitDir)) continue;
      // A user who mounts something at that very place has made their own arrangement.
      const points = pointsOf(repository, mount, mounts)
        .filter((point) => !asked.some(({ target }) => target === point));
      if (!points.length) continue;
      const insideWorktree = insidePath(mount, worktree);
      const isEmbedded = worktree !== top;
      found.set(repository.gitDir, { ...repository, mount, insideWorktree, points, isEmbedded });
    }
  }
  return [...found.values()];
}

/** The submodules that the sandbox sees, the deepest first. */
export function modulesOf(repository: MountedRepository): Repository[] {
  const { source, prefix } = repository.mount;
  return submodulesOf(repository).filter(({ gitDir, worktree }) =>
    isWithin(gitDir, repository.gitDir) &&
    (worktree === gitDir ? !prefix : isWithin(worktree, source))
  ).reverse();
}

/** Its linked worktrees that lie in the mount. */
export function worktreesOf({ gitDir, common, mount }: MountedRepository): Repository[] {
  return gitDir === common ? worktreesIn(common, mount.source) : [];
}
