/** The git folders that a sandbox has in place of the user's, and where each lies inside. */

import { ifReadable, isWithin, linkTarget, lstat, realPath } from "../../../lib/files.ts";
import { deepestAbove } from "../../../lib/mountinfo.ts";
import { dirname, join, relative } from "node:path";
import {
  findMountedRepositories,
  gitMounts,
  insidePath,
  type MountedRepository,
  nestingMounts,
  worktreesOf,
} from "../../git/mounted_repositories.ts";
import type { Repository } from "../../git/layout.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { keyOf, lenderOf } from "./plan.ts";
import { GIT_VOLUMES, NESTED_FOLDERS } from "./slices.ts";
import { birthOf } from "../../config/project/folder_mark.ts";
import type { Bind } from "../../engine/container.ts";
import type { AskedBind } from "../../sandbox/record.ts";
import { dotGitOf, type Listed, readRepositories } from "../covers/store/repositories.ts";
import { identityOf } from "../covers/store/stamps.ts";
import { InnerRepository } from "../../git/inner_repository.ts";
import type { Runner } from "../../inside/runner.ts";

/** In the container's own layer, for repositories that it was not created with. */
const LATE = "/var/lib/own-git";

export interface GitFolder extends MountedRepository {
  /** Where our scripts find the sandbox's git folder. */
  folder: string;
  /** A volume, a folder in a filtered copy, or one under `LATE` that must be mounted over the host's. */
  kind: "volume" | "copy" | "late";
  /** Set for one that was found beneath the top of a mount. It is always late. */
  nested?: Listed;
}

/** A copy has no `.git` on the host until one is made for what the agent has made inside. */
function unborn({ record }: Sandbox): MountedRepository[] {
  return gitMounts(record.askedBinds)
    .filter(({ copy, source, prefix }) => copy && !prefix && !lstat(join(source, ".git")))
    .map((mount) => {
      const [worktree, insideWorktree] = [mount.source, mount.target];
      const [gitDir, points] = [join(worktree, ".git"), [join(insideWorktree, ".git")]];
      return { worktree, gitDir, common: gitDir, mount, insideWorktree, points, isEmbedded: false };
    });
}

export const isInPlace = (it: Listed): boolean => identityOf(dotGitOf(it)) === it.identity;

function nestedFolders(sandbox: Sandbox): GitFolder[] {
  const listed = readRepositories(sandbox).filter((it) => it.cover === "own" && !it.isGone);
  const { askedBinds, engine } = sandbox.record;
  const mounts = listed.length ? nestingMounts(askedBinds, engine) : [];
  return listed.filter(isInPlace).flatMap((nested): GitFolder[] => {
    const [{ worktree }, gitDir] = [nested, dotGitOf(nested)];
    const all = mounts.filter((it) => isWithin(worktree, it.source) && shows(sandbox, it, gitDir));
    const shared = all.filter(({ copy }) => !copy);
    const showing = shared.length ? shared : all;
    return showing.slice(0, 1).map((mount) => ({
      worktree,
      gitDir,
      common: gitDir,
      mount,
      insideWorktree: insidePath(mount, worktree),
      points: [...new Set(showing.map((it) => insidePath(it, gitDir)))],
      isEmbedded: true,
      folder: join(NESTED_FOLDERS, nested.id),
      kind: "late",
      nested,
    }));
  });
}

/** Whether no other mount lies over it there. */
function shows({ record }: Sandbox, mount: AskedBind, path: string): boolean {
  const point = insidePath(mount, path);
  const under = deepestAbove(point, record.binds, ({ target }) => target);
  if (mount.copy) return under?.target === mount.target;
  return !!under && join(under.source, relative(under.target, point)) === path;
}

/** The user's folders that a nested repository's own reads where they are, and where it finds each. */
export function borrowedBy({ nested, gitDir, mount }: GitFolder): Bind[] {
  if (!nested?.lentAt || mount.copy) return [];
  // A later one could not be mounted, since it lies beneath the sandbox's own folder.
  const isLent = (info?: Deno.FileInfo) => info?.isDirectory && birthOf(info) <= nested.lentAt!;
  return ["objects", "lfs/objects"].filter((it) => isLent(lstat(join(gitDir, it))))
    .filter((it) => !linkTarget(dirname(join(gitDir, it))))
    .map((it) => ({
      source: join(gitDir, it),
      target: join(lenderOf(nested.id), it),
      readonly: true,
    }));
}

function mountedPoints(sandbox: Sandbox): string[] {
  const { binds } = sandbox.record;
  const isMounted = ([point, volume]: [string, string]) =>
    binds.some(({ source, target }) => source === volume && target === point);
  return Object.entries(sandbox.read(GIT_VOLUMES)).filter(isMounted).map(([point]) => point);
}

/** For each git folder of the container's that has lost its counterpart on the host, a line that says so. */
export function orphans(sandbox: Sandbox, gitFolders: readonly GitFolder[]): string[] {
  return mountedPoints(sandbox).filter((point) =>
    !gitFolders.some(({ points }) => points.includes(point))
  )
    .map((point) => `the repository behind ${point} was moved, replaced or deleted`);
}

export async function gitFoldersOf(sandbox: Sandbox): Promise<GitFolder[]> {
  const { askedBinds, binds } = sandbox.record;
  const gitFolders: GitFolder[] = [];
  const found = findMountedRepositories(askedBinds, mountedPoints(sandbox));
  for (const mounted of [...found, ...unborn(sandbox)]) {
    const folder = mounted.points[0]!;
    const under = deepestAbove(folder, binds, ({ target }) => target);
    const kind = !under?.isVolume ? "late" : under.target === folder ? "volume" : "copy";
    const own = kind === "late" ? join(LATE, await keyOf(mounted)) : folder;
    gitFolders.push({ ...mounted, kind, folder: own });
  }
  return [...gitFolders, ...nestedFolders(sandbox)];
}

/** Whether it is the workspace's own repository, and not a mount's or a submodule. */
export function isProjectFolder({ record }: Sandbox, { mount, isEmbedded }: GitFolder): boolean {
  return mount.target === record.askedBinds[0]?.target && !isEmbedded;
}

/** The folders inside whose commits the host is given. */
export async function carriedFolders(sandbox: Sandbox): Promise<string[]> {
  const all = await gitFoldersOf(sandbox);
  const nested = readRepositories(sandbox).filter(({ cover }) => cover === "own")
    .map(({ id }) => join(NESTED_FOLDERS, id));
  return [...all.flatMap(({ folder, points }) => [folder, ...points]), ...nested];
}

export function folderOf(gitFolder: GitFolder, { gitDir }: Repository): string {
  return join(gitFolder.folder, relative(gitFolder.gitDir, gitDir));
}

/** Whether it is one of the git folder's worktrees in the project. */
export const isLinkedIn = (gitFolder: GitFolder, { gitDir, common }: Repository): boolean =>
  gitDir !== common && gitDir !== gitFolder.gitDir;

export function innerOfFolder(
  runner: Runner,
  gitFolder: GitFolder,
  repository: Repository,
): InnerRepository {
  const folder = folderOf(gitFolder, repository);
  const common = isLinkedIn(gitFolder, repository) ? gitFolder.folder : folder;
  return new InnerRepository(
    runner,
    insidePath(gitFolder.mount, repository.worktree),
    folder,
    common,
  );
}

export async function pinOwner(
  { slot }: Sandbox,
  gitFolder: GitFolder,
  repository: Repository,
): Promise<string> {
  // Two worktrees of one repository share its refs.
  const own = isLinkedIn(gitFolder, repository) ? repository : gitFolder;
  return own.gitDir === own.common
    ? slot.id
    : `${slot.id}-${(await keyOf(gitFolder, own)).replace(/.*-/, "").slice(0, 4)}`;
}

/** Those of its worktrees in the project that are still there. */
export const checkedOutIn = (gitFolder: GitFolder): Repository[] =>
  worktreesOf(gitFolder).filter((it) =>
    ifReadable(() =>
      realPath(it.worktree) === it.worktree && lstat(join(it.worktree, ".git"))?.isFile
    )
  );
