/** Joins the user's repositories to the git folders that a sandbox has for them. */

import { type Bytes, toText } from "../../../lib/bytes.ts";
import { isWithin, lstat } from "../../../lib/files.ts";
import { deepestAbove } from "../../../lib/mountinfo.ts";
import { join, relative } from "node:path";
import { birthOf } from "../../config/project/folder_mark.ts";
import type { Pair } from "./exchange/pair.ts";
import {
  findMountedRepositories,
  gitMounts,
  insidePath,
  type MountedRepository,
} from "../../git/mounted_repositories.ts";
import { InnerRepository } from "../../git/inner_repository.ts";
import type { Repository } from "../../git/layout.ts";
import { Filter } from "../paths/filter.ts";
import { endpointsOf, routesFor } from "../../git/remote_endpoints.ts";
import type { Runner } from "../../inside/runner.ts";
import { maxTransfer } from "../../git/quarantine.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { keyOf, lenderOf } from "./plan.ts";
import { GIT_VOLUMES, ROUTES_REMOTES } from "./slices.ts";
import { GUARDS } from "../covers/slices.ts";
import { MIRRORS } from "../copy/slices.ts";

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

/** `repository` is the git folder's own, or one of its submodules. */
export async function pairOf(
  sandbox: Sandbox,
  gitFolder: GitFolder,
  repository: Repository,
  runner: Runner,
): Promise<Pair> {
  const { record, slot } = sandbox;
  const { mount, gitDir } = gitFolder;
  const { worktree, common } = repository;
  const key = await keyOf(gitFolder, repository);
  // A folder that is younger than the container is not the one that was mounted.
  const lends = (name: string) =>
    record.binds.some(({ source, target }) =>
      source === join(common, name) && target === join(lenderOf(key), name)
    ) &&
    birthOf(lstat(join(common, name))) <= Date.parse(record.createdAt);
  const exclude = sandbox.read(MIRRORS).find(({ target }) => target === mount.target)?.exclude ??
    [];
  const guardedPaths = sandbox.read(GUARDS).paths;
  const filter = new Filter({ exclude, covered: [] });
  const onHost = (path: Bytes) => join(worktree, toText(path));
  const isHidden = (path: Bytes) =>
    !isWithin(onHost(path), mount.source) ||
    exclude.length > 0 && filter.excludes(relative(mount.source, onHost(path)) || "?", false);
  const isModule = repository.gitDir !== gitDir;
  const prefix = isModule || gitFolder.isEmbedded ? undefined : mount.prefix;
  const hides = worktree !== repository.gitDir && (!!prefix || exclude.length > 0);
  return {
    repository,
    inner: new InnerRepository(
      runner,
      insidePath(mount, worktree),
      folderOf(gitFolder, repository),
    ),
    insideWorktree: isModule && worktree !== repository.gitDir
      ? insidePath(mount, worktree)
      : undefined,
    lender: lends("objects") ? lenderOf(key) : undefined,
    lendsLfs: lends("lfs/objects"),
    folder: slot.path(`git/${key}`),
    id: await pinOwner(sandbox, gitFolder),
    maxBytes: maxTransfer(record.promotion),
    prefix,
    seesOtherOwners: record.engine.remote || record.account.uid !== slot.host.uid,
    routes: sandbox.read(ROUTES_REMOTES) && !isModule && isProjectFolder(sandbox, gitFolder)
      ? (settings) => routesFor(endpointsOf(settings))
      : undefined,
    isHidden: hides ? isHidden : undefined,
    isFixed: (path) =>
      hides && isHidden(path) ||
      guardedPaths.some((it) => isWithin(onHost(path), it)),
    memory: { refused: new Map() },
  };
}
