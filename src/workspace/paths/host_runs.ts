/**
 * The paths that this machine may run, though their names do not say so. They start from what is known
 * by name, and what `gitRunPaths` reads in git's config. `followLinks` finds where each really leads.
 */

import { Failure } from "../../../lib/errors.ts";
import { ifReadable, isWithin, linkTarget, lstat, route, walk } from "../../../lib/files.ts";
import { join } from "node:path";
import { holdsPackages } from "./run_names.ts";
import { type Repository, repositoryAt } from "../../git/layout.ts";

export type RunKind =
  /** A config file of git's. */
  | "config"
  /** The same, but git would read it if it appeared. */
  | "include"
  /** A `.git` that is a file or a link. */
  | "pointer"
  /** A folder from which git runs hooks. */
  | "hooks"
  /** What git runs, by its config or by a link among the hooks, and hooks that are not in use. */
  | "program"
  /** What another tool may run. */
  | "tool";

/** A path that this machine may run, or a link on the way to one. */
export interface RunPath {
  path: string;
  kind: RunKind;
}

export const pathsOf = (
  all: readonly RunPath[],
): string[] => [...new Set(all.map(({ path }) => path))];

const MAX_ENTRIES = 200_000;
const MAX_PATHS = 20_000;

interface TreeSearch {
  links: string[];
  /** Those nested in the tree, bare ones too. */
  repositories: Repository[];
  /** False if it gave up after `MAX_ENTRIES`, and so missed the deepest folders. */
  isComplete: boolean;
}

export function searchTree(root: string): TreeSearch {
  const found: Omit<TreeSearch, "isComplete"> = { links: [], repositories: [] };
  const isComplete = walk(root, MAX_ENTRIES, ({ name, isSymlink }, folder) => {
    if (name === ".git") {
      if (folder !== root) found.repositories.push(repositoryAt(folder));
      return false;
    }
    const has = (it: string) => ifReadable(() => lstat(join(folder, it)));
    if (name === "HEAD" && (has("objects") && has("refs") || has("commondir"))) {
      found.repositories.push({ worktree: folder, gitDir: folder, common: folder });
    }
    if (isSymlink) found.links.push(join(folder, name));
    return !holdsPackages(name);
  });
  return { ...found, isComplete };
}

/** What lies in a folder that this machine may run, less whole checkouts that an agent CLI keeps there. */
function walkRunFolder(
  top: string,
  visit: (entry: Deno.DirEntry, path: string) => void,
): void {
  const isComplete = walk(top, MAX_ENTRIES, (entry, folder) => {
    const path = `${folder}/${entry.name}`;
    visit(entry, path);
    return entry.name !== ".git" && !holdsPackages(entry.name) &&
      !path.endsWith("/.claude/worktrees");
  });
  if (!isComplete) throw new Failure(`${top} holds more than ${MAX_ENTRIES} files to look through`);
}

/**
 * Each link on the way to each of `starts`, and its end, which need not exist. Where that is a folder, the
 * links in it are followed in turn. `committed` has links that take the place of what is on disk.
 */
export function followLinks(
  starts: readonly RunPath[],
  roots: readonly string[],
  committed: ReadonlyMap<string, string> = new Map(),
  onDisk: (path: string) => string | undefined = linkTarget,
): RunPath[] {
  const ahead = [...starts];
  const reached = new Map<string, RunPath>();
  const isNew = (it: RunPath) => {
    const key = `${it.kind} ${it.path}`;
    return !reached.has(key) && !!reached.set(key, it);
  };
  // Most routes share their first steps, and this is part of every `run`.
  const targets = new Map<string, string | undefined>(committed);
  const targetOf = (path: string) =>
    (targets.has(path) ? targets : targets.set(path, onDisk(path))).get(path);
  for (const { path, kind } of ahead) {
    if (ahead.length > MAX_PATHS) {
      throw new Failure(`more than ${MAX_PATHS} paths lead to what this machine may run`);
    }
    const { links, end } = route(path, targetOf);
    for (const link of links) isNew({ path: link, kind });
    if (!end || kind === "pointer" && links.length) continue;
    // A link to the whole project does not make a program of every file in it.
    const isAbove = roots.some((root) => isWithin(root, end));
    if (isAbove && kind === "program" || !isNew({ path: end, kind }) || isAbove) continue;
    const mayHoldLinks = kind === "tool"
      ? roots.some((root) => isWithin(end, root))
      : kind === "hooks" || kind === "program";
    if (!mayHoldLinks) continue;
    const next = (link: string) =>
      ahead.push({ path: link, kind: kind === "tool" ? kind : "program" });
    walkRunFolder(end, ({ isSymlink }, link) => isSymlink && next(link));
    for (const link of committed.keys()) if (isWithin(link, end)) next(link);
  }
  return [...reached.values()];
}
