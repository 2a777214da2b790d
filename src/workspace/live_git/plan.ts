/** The mounts by which a live sandbox has git folders of its own. */

import { isWithin, lstat } from "../../../lib/files.ts";
import { sha256 } from "../../../lib/hash.ts";
import { join, relative } from "node:path";
import { which } from "../../../lib/process.ts";
import type { Config } from "../../config/model.ts";
import type { Bind } from "../../engine/container.ts";
import { openInert } from "../../git/inert.ts";
import type { Host } from "../../host/user.ts";
import { isRepository, wayOutOf } from "../../git/host_repository.ts";
import { modulesOf, type MountedRepository } from "../../git/mounted_repositories.ts";
import { type Repository, repositoryOf } from "../../git/layout.ts";

/** Inside, the top of the repository that the workspace is a subfolder of. */
const TOP = "/repository";

/** Names one of the sandbox's repositories, by where git inside finds it. */
export async function keyOf(
  place: MountedRepository,
  { gitDir }: Repository = place,
): Promise<string> {
  return (await sha256(join(place.points[0]!, relative(place.gitDir, gitDir)))).slice(0, 12);
}

export const lenderOf = (key: string): string => `/borrowed/${key}`;

async function borrowing(place: MountedRepository, repository: Repository): Promise<Bind[]> {
  if (!isRepository(repository) || wayOutOf(repository)) return [];
  const lender = lenderOf(await keyOf(place, repository));
  // LFS looks for a lender's files beside its objects.
  return ["objects", "lfs/objects"].filter((it) => lstat(join(repository.common, it))?.isDirectory)
    .map((it) => ({
      source: join(repository.common, it),
      target: join(lender, it),
      readonly: true,
    }));
}

/** `volumes` has those from `before` too, so that none is forgotten. */
export async function planGit(
  places: readonly MountedRepository[],
  prefix: string,
  mayBorrow: boolean,
  before: Record<string, string> = {},
): Promise<{ binds: Bind[]; volumes: Record<string, string> }> {
  const [binds, volumes]: [Bind[], Record<string, string>] = [[], { ...before }];
  for (const [index, place] of places.entries()) {
    const source = volumes[place.points[0]!] ??= `${prefix}-git-${index}`;
    binds.push(
      ...place.points.map((target) => ({ source, target, readonly: false, isVolume: true })),
    );
    for (const it of mayBorrow ? [place, ...modulesOf(place)] : []) {
      binds.push(...await borrowing(place, it));
    }
  }
  return { binds, volumes };
}

async function tracksAny(top: string, prefix: string): Promise<boolean> {
  const { git } = await openInert(top);
  return (await git.run(["--literal-pathspecs", "ls-files", "--", prefix])).bytes.length > 0;
}

/**
 * Git knows a subfolder by its real path, so the workspace is mounted where it lies in its repository.
 * A folder that merely lies in one, as under dotfiles in the home folder, gets nothing of it.
 */
export async function findSubfolder(
  config: Config,
  host: Host,
): Promise<{ config: Config; prefix: string; notice: string } | undefined> {
  const { workspace, mounts, user } = config;
  const top = repositoryOf(workspace.source);
  const isWritten = workspace.mode === "live" && !workspace.readonly && user !== "phantom";
  if (!isWritten || !top || top === workspace.source || isWithin(host.home, top)) return;
  // At the host's own path, it lies where it should already.
  const place = workspace.target === workspace.source ? top : TOP;
  const isInTheWay = ({ target }: { target: string }) =>
    isWithin(target, place) && !isWithin(target, workspace.target) ||
    isWithin(workspace.target, target);
  if (mounts.some(isInTheWay) || isWithin(workspace.target, TOP)) return;
  const prefix = relative(top, workspace.source);
  const isOwn = lstat(join(top, ".git"))!.uid === host.uid;
  if (!isOwn || workspace.exclude.some((it) => /^\/?\.git\/?$/.test(it)) || !which("git")) return;
  if (!await tracksAny(top, prefix).catch(() => false)) return;
  const moved = <T extends { target: string }>(it: T): T =>
    isWithin(it.target, workspace.target)
      ? { ...it, target: join(place, prefix, relative(workspace.target, it.target)) }
      : it;
  return {
    config: {
      ...config,
      workspace: moved(workspace),
      mounts: mounts.map(moved),
      volumes: config.volumes.map((target) => moved({ target }).target),
    },
    prefix,
    notice:
      `The workspace is part of the repository ${top}, whose whole history git inside can read. ` +
      'To keep that out, add ".git" to workspace.exclude.',
  };
}
