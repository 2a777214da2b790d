/** The mounts by which a live sandbox has git folders of its own. */

import { lstat, walk } from "../../../lib/files.ts";
import { sha256 } from "../../../lib/hash.ts";
import { join, relative } from "node:path";
import type { Bind } from "../../engine/container.ts";
import { isRepository, wayOutOf } from "../../git/host_repository.ts";
import { modulesOf, type MountedRepository } from "../../git/mounted_repositories.ts";
import type { Repository } from "../../git/layout.ts";
import type { AskedBind } from "../../sandbox/record.ts";
import type { Listed } from "../covers/store/repositories.ts";
import { holdsPackages } from "../paths/run_names.ts";

const MAX_SEARCHED = 10_000;

/** Names one of the sandbox's repositories: a nested one by its id, others by where git inside finds it. */
export async function keyOf(
  mounted: MountedRepository & { nested?: Listed },
  { gitDir }: Repository = mounted,
): Promise<string> {
  const module = relative(mounted.gitDir, gitDir);
  if (mounted.nested) return await nestedKey(mounted.nested, module);
  return (await sha256(join(mounted.points[0]!, module))).slice(0, 12);
}

/** `module` is the path of a submodule's git folder from the repository's own, or empty. */
export async function nestedKey({ id }: Listed, module: string): Promise<string> {
  return module ? `${id}-${(await sha256(module)).slice(0, 12)}` : id;
}

/** Those that lie deeper in a large tree, or come later, get a folder in the container's layer. */
export function showsNested(mounts: readonly AskedBind[]): boolean {
  let isFound = false;
  for (const { source } of mounts) {
    walk(source, MAX_SEARCHED, ({ name, isDirectory }, folder) => {
      isFound ||= name === ".git" && isDirectory && folder !== source;
      return !isFound && name !== ".git" && !holdsPackages(name);
    });
  }
  return isFound;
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
