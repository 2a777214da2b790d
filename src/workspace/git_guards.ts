/** Finds the files of a repository through which git on the host could be made to run a program. */

import { Failure } from "../../lib/errors.ts";
import { ancestry, isWithin, list, lstat, realPath } from "../../lib/files.ts";
import { Git } from "../../lib/git.ts";
import { basename, dirname, join, resolve } from "../../lib/path.ts";
import { which } from "../../lib/process.ts";
import type { Bind } from "../engine/container.ts";
import { configuredPaths, readSettings } from "./git_config.ts";

export interface GitGuards {
  /** To be read-only inside. */
  files: string[];
  /** The same, but git would read one that the agent makes, so a missing one is told of. */
  included: string[];
  /** The same, but made first if missing, so that the agent cannot be the one to make them. */
  folders: string[];
  /** Git folders in which a `commondir` file would lead git to another config. */
  gitDirs: string[];
  /** For a linked worktree: the repository that its `.git` points to. */
  binds: Bind[];
  notices: string[];
}

interface Submodule {
  gitDir: string;
  worktree: string;
}

const MAX_VISITS = 2000;
/** An include may be a pipe, and the supervisor repairs no guard while it waits for git. */
const TIMEOUT_MS = 10_000;

function smallText(path: string): string {
  const info = lstat(path);
  return info?.isFile && info.size < 1024 * 1024 ? Deno.readTextFileSync(path) : "";
}

/** The repository's own folder and those of its submodules, whose names may hold slashes. */
function gitDirsUnder(top: string): string[] {
  let visits = 0;
  const search = (folder: string): string[] => {
    if (++visits > MAX_VISITS) {
      throw new Failure(`${top} has more than ${MAX_VISITS} submodule folders`);
    }
    if (!lstat(folder)?.isDirectory) return [];
    if (lstat(join(folder, "HEAD"))) return [folder, ...search(join(folder, "modules"))];
    return list(folder).flatMap((name) => search(join(folder, name)));
  };
  return [top, ...search(join(top, "modules"))];
}

/**
 * The admin folder of a linked worktree. Anyone can write a `.git` file that points at another of
 * the user's repositories, so it counts only if that repository points back.
 */
function linkedGitDir(dotGit: string): string | undefined {
  const pointer = /^gitdir: (.+)$/m.exec(smallText(dotGit))?.[1];
  const gitDir = pointer && realPath(resolve(dirname(dotGit), pointer));
  if (!gitDir || basename(dirname(gitDir)) !== "worktrees") return undefined;
  const back = realPath(resolve(gitDir, smallText(join(gitDir, "gitdir")).trim()));
  return back === dotGit && !isWithin(gitDir, dirname(dotGit)) ? gitDir : undefined;
}

function guardRepository(guards: GitGuards, common: string, ownAdmin?: string): Submodule[] {
  const submodules: Submodule[] = [];
  for (const gitDir of gitDirsUnder(common)) {
    const config = join(gitDir, "config");
    const text = smallText(config);
    const worktree = /^\s*worktree = (.+)$/m.exec(text)?.[1];
    guards.gitDirs.push(gitDir);
    guards.folders.push(join(gitDir, "hooks"));
    guards.files.push(config, join(gitDir, "config.worktree"));
    if (worktree && gitDir !== common) {
      const folder = realPath(resolve(gitDir, worktree));
      guards.files.push(join(folder, ".git"));
      if (lstat(join(folder, ".git"))) submodules.push({ gitDir, worktree: folder });
    }
    // Other worktrees are not mounted, so git inside would take them for deleted and prune them.
    const admins = list(join(gitDir, "worktrees")).map((name) => join(gitDir, "worktrees", name));
    guards.files.push(...admins.filter((admin) => admin !== ownAdmin));
    if (/:\/\/[^/\s]*:[^/\s]*@|^\s*extraheader\s*=/im.test(text)) {
      guards.notices.push(`${config} holds a password or token, and the agent can read it.`);
    }
  }
  return submodules;
}

/** Where a path leads, after each link on its way: the agent could point one of those elsewhere. */
function withLinks(path: string): string[] {
  try {
    const links = ancestry(path).filter((step) => lstat(step)?.isSymlink);
    return [...links.map((link) => join(realPath(dirname(link)), basename(link))), realPath(path)];
  } catch (error) {
    // An include for another account, in a folder that the user may not enter.
    if (error instanceof Deno.errors.PermissionDenied) return [];
    throw error;
  }
}

/** The hooks folders and the included files that the configs of a repository and its submodules name. */
async function guardConfigured(
  guards: GitGuards,
  top: string,
  home: string,
  submodules: readonly Submodule[] = [],
): Promise<void> {
  if (!which("git")) return;
  const git = new Git(top, ["safe.directory=*"], { HOME: home }, TIMEOUT_MS);
  const settings = await readSettings(git);
  const shared = settings.filter(({ scope }) => scope === "global" || scope === "system");
  for (const { worktree, gitDir } of [{ worktree: top, gitDir: undefined }, ...submodules]) {
    const own = gitDir && ["config", "config.worktree"].map((it) => join(gitDir, it)).filter(lstat);
    const { files, hooks } = await configuredPaths(
      git,
      worktree,
      own ? shared : settings,
      own || [],
    );
    guards.included.push(...files.flatMap(withLinks));
    for (const folder of hooks.flatMap(withLinks)) {
      if (folder !== worktree) guards.folders.push(folder);
      else guards.notices.push(`Git's hooks lie in ${folder} itself, so the agent can write them.`);
    }
  }
}

/** The nearest repository that `folder` is in, or is. */
export function repositoryOf(folder: string): string | undefined {
  return ancestry(folder).find((it) => lstat(join(it, ".git")));
}

/** `others` are the folders that get a call of their own. */
export async function findGitGuards(
  { source, target }: Bind,
  home: string,
  others: readonly string[],
): Promise<GitGuards> {
  const guards: GitGuards = {
    files: [],
    included: [],
    folders: [],
    gitDirs: [],
    binds: [],
    notices: [],
  };
  const top = repositoryOf(source);
  if (top !== source) {
    // The repository is out of sight, but its config may name paths in this folder.
    if (top && !others.includes(top)) await guardConfigured(guards, top, home);
    return guards;
  }
  const dotGit = join(source, ".git");
  const admin = linkedGitDir(dotGit);
  let submodules: Submodule[] = [];
  if (lstat(dotGit)?.isDirectory) submodules = guardRepository(guards, dotGit);
  else if (admin) {
    const common = dirname(dirname(admin));
    const inside = resolve(target, /^gitdir: (.+)$/m.exec(smallText(dotGit))![1]!, "../..");
    guards.binds.push({ source: common, target: inside, readonly: false });
    guards.files.push(
      dotGit,
      ...["commondir", "gitdir", "config.worktree"].map((name) => join(admin, name)),
    );
    submodules = guardRepository(guards, common, admin);
  } else {
    guards.files.push(dotGit);
    guards.notices.push(
      `${dotGit} points outside, so git will not work inside. With --snapshot it will.`,
    );
    // It still works on the host, unless the pointer leads nowhere.
    const pointer = /^gitdir: (.+)$/m.exec(smallText(dotGit))?.[1];
    if (!lstat(resolve(source, pointer ?? ".git", "HEAD"))) return guards;
  }
  await guardConfigured(guards, source, home, submodules);
  return guards;
}
