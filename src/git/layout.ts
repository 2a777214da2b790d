/** Where the parts of a repository lie, found without starting git. */

import { Failure } from "../../lib/errors.ts";
import { ancestry, list, lstat, route, smallText } from "../../lib/files.ts";
import { basename, dirname, join } from "node:path";
import { pathFrom } from "./config.ts";

export interface Repository {
  /** Where its hooks and commands run. For a bare one, its git folder. */
  worktree: string;
  gitDir: string;
  /** Has the config and the hooks. Only in a linked worktree is it not `gitDir`. */
  common: string;
}

/** `git init` and `git clone` leave this in a git folder when they run inside. */
export const MADE_INSIDE = "made-in-sandbox";

const MAX_VISITS = 2000;

function located(folder: string, path: string): string {
  return route(pathFrom(folder, path)).end ?? folder;
}

/** What a `.git` file says, as it is written. */
export function pointerIn(worktree: string): string | undefined {
  return /^gitdir: (.+)/.exec(smallText(join(worktree, ".git")))?.[1];
}

/** For a folder that has a `.git`. */
export function repositoryAt(worktree: string): Repository {
  const gitDir = located(worktree, pointerIn(worktree) ?? ".git");
  const isLinked = basename(dirname(gitDir)) === "worktrees";
  return { worktree, gitDir, common: isLinked ? dirname(dirname(gitDir)) : gitDir };
}

const hasDotGit = (folder: string): boolean => !!lstat(join(folder, ".git"));

/** The nearest repository that `folder` is in, or is. */
export function repositoryOf(folder: string): string | undefined {
  return ancestry(folder).find(hasDotGit);
}

/** A submodule's, by its `core.worktree`. Without one, the git folder itself. */
export function worktreeNamedIn(gitDir: string): string {
  // A sparse checkout moves this setting to the second file.
  const config = ["config", "config.worktree"].map((it) => smallText(join(gitDir, it))).join("\n");
  const path = /^\s*worktree = "?(.+?)"?$/m.exec(config)?.[1]?.replace(/\\(.)/g, "$1");
  return located(gitDir, path ?? ".");
}

/** At any depth, checked out or not. Their names may hold slashes. Each worktree has its own. */
export function submodulesOf({ gitDir, common }: Repository): Repository[] {
  let visits = 0;
  const search = (folder: string): Repository[] => {
    if (++visits > MAX_VISITS) {
      throw new Failure(`${gitDir} has more than ${MAX_VISITS} submodule folders`);
    }
    if (!lstat(folder)?.isDirectory) return [];
    if (!lstat(join(folder, "HEAD"))) return list(folder).flatMap((it) => search(join(folder, it)));
    const worktree = worktreeNamedIn(folder);
    return [{ worktree, gitDir: folder, common: folder }, ...search(join(folder, "modules"))];
  };
  return [...new Set([gitDir, common])].flatMap((it) => search(join(it, "modules")));
}

/** The main worktree of a linked one. Its own settings lie in the folder that they share. */
function mainOf({ gitDir, common }: Repository): Repository[] {
  const worktree = basename(common) === ".git" ? dirname(common) : common;
  return gitDir === common ? [] : [{ worktree, gitDir: common, common }];
}

/** The repository at `folder` with its parts, and those above it, whose config may name paths in it. */
export function repositoriesOver(folder: string): Repository[] {
  return ancestry(folder).filter(hasDotGit).map(repositoryAt)
    .flatMap((it) => it.worktree === folder ? [it, ...mainOf(it), ...submodulesOf(it)] : [it]);
}
