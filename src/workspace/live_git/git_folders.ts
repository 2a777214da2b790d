/** The git folders that a sandbox has in place of the user's, and where each lies inside. */

import { lstat } from "../../../lib/files.ts";
import { deepestAbove } from "../../../lib/mountinfo.ts";
import { join, relative } from "node:path";
import {
  findMountedRepositories,
  gitMounts,
  type MountedRepository,
} from "../../git/mounted_repositories.ts";
import type { Repository } from "../../git/layout.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { keyOf } from "./plan.ts";
import { GIT_VOLUMES } from "./slices.ts";

/** In the container's own layer, for repositories that it was not created with. */
const LATE = "/var/lib/own-git";

export interface GitFolder extends MountedRepository {
  /** Where our scripts find the sandbox's git folder. */
  folder: string;
  /** A volume, a folder in a filtered copy, or one under `LATE` that must be mounted over the host's. */
  kind: "volume" | "copy" | "late";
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
  return gitFolders;
}

/** Whether it is the workspace's own repository, and not a mount's or a submodule. */
export function isProjectFolder({ record }: Sandbox, { mount, isEmbedded }: GitFolder): boolean {
  return mount.target === record.askedBinds[0]?.target && !isEmbedded;
}

/** The folders inside whose commits the host is given. */
export async function carriedFolders(sandbox: Sandbox): Promise<string[]> {
  return (await gitFoldersOf(sandbox)).flatMap(({ folder, points }) => [folder, ...points]);
}

export function folderOf(gitFolder: GitFolder, { gitDir }: Repository): string {
  return join(gitFolder.folder, relative(gitFolder.gitDir, gitDir));
}

export async function pinOwner({ slot }: Sandbox, gitFolder: GitFolder): Promise<string> {
  // Two worktrees of one repository share its refs.
  return gitFolder.gitDir === gitFolder.common
    ? slot.id
    : `${slot.id}-${(await keyOf(gitFolder)).slice(0, 4)}`;
}
