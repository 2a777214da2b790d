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
