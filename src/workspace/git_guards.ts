/** Finds the files of a repository through which git on the host could be made to run a program. */

import { basename, dirname, join, resolve } from "node:path";
import { Failure } from "../../lib/errors.ts";
import { isWithin, list, lstat, realPath } from "../../lib/files.ts";
import { attempt, which } from "../../lib/process.ts";
import type { Bind } from "../engine/container.ts";

export interface GitGuards {
  /** To be read-only inside. */
  files: string[];
  /** The same, but made first if missing, so that the agent cannot be the one to make them. */
  folders: string[];
  /** Git folders in which a `commondir` file would lead git to another config. */
  gitDirs: string[];
  /** For a linked worktree: the repository that its `.git` points to. */
  binds: Bind[];
  notices: string[];
}

const MAX_VISITS = 2000;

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

function guardRepository(guards: GitGuards, common: string, ownAdmin?: string): void {
  for (const gitDir of gitDirsUnder(common)) {
    const config = join(gitDir, "config");
    const text = smallText(config);
    const worktree = /^\s*worktree = (.+)$/m.exec(text)?.[1];
    guards.gitDirs.push(gitDir);
    guards.folders.push(join(gitDir, "hooks"));
    guards.files.push(config, join(gitDir, "config.worktree"));
    if (worktree && gitDir !== common) {
      guards.files.push(join(realPath(resolve(gitDir, worktree)), ".git"));
    }
    // Other worktrees are not mounted, so git inside would take them for deleted and prune them.
    const admins = list(join(gitDir, "worktrees")).map((name) => join(gitDir, "worktrees", name));
    guards.files.push(...admins.filter((admin) => admin !== ownAdmin));
    if (/:\/\/[^/\s]*:[^/\s]*@|^\s*extraheader\s*=/im.test(text)) {
      guards.notices.push(`${config} holds a password or token, and the agent can read it.`);
    }
  }
}

/** The hooks folder and the included files that the repository's config names. */
async function guardConfigured(guards: GitGuards, folder: string, home: string): Promise<void> {
  if (!which("git")) return;
  const argv = ["git", "-c", "safe.directory=*", "config", "--list", "--show-origin", "--null"];
  const { code, stdout, stderr } = await attempt(argv, { cwd: folder, timeoutMs: 10_000 });
  if (code !== 0) throw new Failure(`git cannot read the config of ${folder}: ${stderr}`);
  for (const [, origin, key, value] of stdout.matchAll(/file:([^\0]*)\0([^\0\n]*)\n?([^\0]*)\0/g)) {
    guards.files.push(realPath(resolve(folder, origin!)));
    if (key !== "core.hookspath") continue;
    const hooks = realPath(resolve(folder, value!.replace(/^~(?=\/)/, () => home)));
    // husky's hooks only call the scripts in the folder above them.
    const guarded = basename(hooks) === "_" ? dirname(hooks) : hooks;
    if (guarded !== folder) guards.folders.push(guarded);
  }
}

export async function findGitGuards({ source, target }: Bind, home: string): Promise<GitGuards> {
  const guards: GitGuards = { files: [], folders: [], gitDirs: [], binds: [], notices: [] };
  const dotGit = join(source, ".git");
  const info = lstat(dotGit);
  if (!info) return guards;
  const admin = linkedGitDir(dotGit);
  if (info.isDirectory) guardRepository(guards, dotGit);
  else guards.files.push(dotGit);
  if (admin) {
    const common = dirname(dirname(admin));
    const inside = resolve(target, /^gitdir: (.+)$/m.exec(smallText(dotGit))![1]!, "../..");
    guards.binds.push({ source: common, target: inside, readonly: false });
    guards.files.push(
      ...["commondir", "gitdir", "config.worktree"].map((name) => join(admin, name)),
    );
    guardRepository(guards, common, admin);
  } else if (!info.isDirectory) {
    guards.notices.push(
      `${dotGit} points outside, so git will not work inside. With --snapshot it will.`,
    );
    return guards;
  }
  await guardConfigured(guards, source, home);
  return guards;
}
