/** The mounts by which a live sandbox has git folders of its own. */

import { lstat } from "../../../lib/files.ts";
import { sha256 } from "../../../lib/hash.ts";
import { join, relative } from "node:path";
import type { Bind } from "../../engine/container.ts";
import { isRepository, wayOutOf } from "../../git/host_repository.ts";
import { modulesOf, type MountedRepository } from "../../git/mounted_repositories.ts";
import type { Repository } from "../../git/layout.ts";

/** Names one of the sandbox's repositories, by where git inside finds it. */
export async function keyOf(
  mounted: MountedRepository,
  { gitDir }: Repository = mounted,
): Promise<string> {
  return (await sha256(join(mounted.points[0]!, relative(mounted.gitDir, gitDir)))).slice(0, 12);
}

export const lenderOf = (key: string): string => `/borrowed/${key}`;

async function borrowing(mounted: MountedRepository, repository: Repository): Promise<Bind[]> {
  if (!isRepository(repository) || wayOutOf(repository)) return [];
  const lender = lenderOf(await keyOf(mounted, repository));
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
  repositories: readonly MountedRepository[],
  prefix: string,
  mayBorrow: boolean,
  before: Record<string, string> = {},
): Promise<{ binds: Bind[]; volumes: Record<string, string> }> {
  const [binds, volumes]: [Bind[], Record<string, string>] = [[], { ...before }];
  for (const [index, mounted] of repositories.entries()) {
    const source = volumes[mounted.points[0]!] ??= `${prefix}-git-${index}`;
    binds.push(
      ...mounted.points.map((target) => ({ source, target, readonly: false, isVolume: true })),
    );
    for (const it of mayBorrow ? [mounted, ...modulesOf(mounted)] : []) {
      binds.push(...await borrowing(mounted, it));
    }
  }
  return { binds, volumes };
}
