/** Decides which files and folders get a cover because the host may run them. */

import { basename, join } from "node:path";
import { ancestry, ifReadable, isWithin, linkTarget, list, walk } from "../../../../lib/files.ts";
import { isSameJson } from "../../../../lib/json.ts";
import { isAsSeen, type Stamps, stampsOf } from "../../../../lib/stamps.ts";
import { harmless } from "../../../../lib/errors.ts";
import { repositoriesOver, type Repository, repositoryAt } from "../../../git/layout.ts";
import { gitRunPaths } from "../../paths/git_programs.ts";
import { followLinks, type RunPath } from "../../paths/host_runs.ts";
import { holdsPackages, keepsCheckouts } from "../../paths/run_names.ts";
import { MAX_COVER_FILES } from "../store/pinned.ts";
import { infoOf } from "../store/stamps.ts";
import type { Noted } from "./tree_index.ts";

/** Each costs a call of git. Further ones are mostly a package manager's clones. */
const MAX_NESTED = 64;
/** A folder is not taken apart into more covers than this. */
const MAX_PARTS = 300;

/** What git's config names in a tree. It asks git again only when a config file has changed. */
export class GitPrograms {
  #answer?: { repositories: Repository[][]; seen: Stamps; paths: RunPath[] };

  get watched(): string[] {
    return Object.keys(this.#answer?.seen ?? {});
  }

  async find(roots: readonly string[], noted: Noted, home: string): Promise<RunPath[]> {
    const began = Date.now();
    const own = roots.flatMap(repositoriesOver);
    const nested = noted.worktrees.filter((it) => !own.some(({ worktree }) => worktree === it))
      .slice(0, MAX_NESTED).map(repositoryAt);
    const repositories = [own, nested];
    const known = this.#answer;
    if (known && isSameJson(known.repositories, repositories) && isAsSeen(known.seen)) {
      return known.paths;
    }
    const answers = await Promise.all([
      gitRunPaths(own, home),
      gitRunPaths(nested, home).catch(harmless("git would refuse to work in such a repository")),
    ]);
    const paths = answers.flatMap((it) => it?.paths ?? []).filter(({ kind }) => kind !== "pointer");
    const seen = stampsOf(answers.flatMap((it) => it?.watchedPaths ?? []), began);
    this.#answer = { repositories, seen, paths };
    return paths;
  }
}

/**
 * Where `starts` lead, link by link. A link that the agent may have laid is not followed: it could
 * have any of the user's files taken for a program, or one of its own for the user's.
 */
export function reachedFrom(
  starts: readonly RunPath[],
  roots: readonly string[],
  isUsersLink: (path: string, target: string) => boolean,
): string[] {
  const targetOf = (path: string) => {
    const target = linkTarget(path);
    return target === undefined || isUsersLink(path, target) ? target : "/dev/null";
  };
  // A mount may lie in a folder of hooks. But a link to the whole project makes no program of all in it.
  return [
    ...new Set(
      followLinks(starts, roots, new Map(), targetOf).flatMap(({ path, kind }) => {
        const beneath = roots.filter((root) => isWithin(root, path));
        if (beneath.length) return kind === "hooks" ? beneath : [];
        return roots.some((root) => isWithin(path, root)) ? [path] : [];
      }),
    ),
  ];
}

export interface Grouping {
  isHostRun(path: string, isFolder: boolean): boolean;
  /** Paths that a cover must not lie above: other mounts, guards, and covers that are there. */
  apart: readonly string[];
  /** The outermost mounts, which stay the user's own folders. */
  roots: readonly string[];
}

/** One cover for a folder lasts longer than one for each file, and catches new files too. */
function isOneCover(top: string, { isHostRun, apart, roots }: Grouping): boolean {
  if (roots.includes(top)) return false;
  if (keepsCheckouts(top) || apart.some((it) => it !== top && isWithin(it, top))) return false;
  // One that is too large to copy is then read-only.
  if ((ifReadable(() => list(top)) ?? []).length > MAX_PARTS) return true;
  let isUniform = true;
  return walk(top, MAX_COVER_FILES, ({ name, isDirectory }, folder) => {
    isUniform &&= !holdsPackages(name) && isHostRun(join(folder, name), isDirectory);
    return isUniform;
  }) && isUniform;
}

/** The fewest files and folders that hold all of `paths`, and nothing else. */
export function topsOf(paths: readonly string[], grouping: Grouping): Set<string> {
  const [tops, seen] = [new Set<string>(), new Set<string>()];
  const visit = (path: string) => {
    if (seen.has(path) || ancestry(path).some((it) => tops.has(it))) return;
    seen.add(path);
    const info = infoOf(path);
    if (!info || holdsPackages(basename(path)) || !grouping.isHostRun(path, info.isDirectory)) {
      return;
    }
    if (info.isFile || info.isSymlink || info.isDirectory && isOneCover(path, grouping)) {
      tops.add(path);
    } else for (const name of ifReadable(() => list(path)) ?? []) visit(join(path, name));
  };
  paths.toSorted().forEach(visit);
  return tops;
}
