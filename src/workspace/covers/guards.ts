/** Guards: read-only mounts over our own config and program, and over git's pointer files. */

import { Failure } from "../../../lib/errors.ts";
import { ancestry, ifReadable, isWithin, linkTarget, lstat, realPath } from "../../../lib/files.ts";
import { deepestAbove } from "../../../lib/mountinfo.ts";
import { join, relative } from "node:path";
import { selfFootprint } from "../../../lib/self.ts";
import { type Stamps, stampsOf } from "../../../lib/stamps.ts";
import type { Config } from "../../config/model.ts";
import { PROJECT_FILES } from "../../config/tables/names.ts";
import type { Bind } from "../../engine/container.ts";
import type { AskedBind } from "../../sandbox/record.ts";
import { findMountedRepositories, type MountedRepository } from "../../git/mounted_repositories.ts";
import { repositoriesOver } from "../../git/layout.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { Views } from "./search/views.ts";
import { dotGitOf, type Listed } from "./store/repositories.ts";

export interface Guarded {
  /** The mounts that were asked for, less the copies. */
  binds: Bind[];
  guards: Bind[];
  /** The host's paths that they protect. */
  paths: string[];
  /** When one of these changes, there may be more to guard. */
  seen: Stamps;
  /** The repositories that the sandbox has its own in place of. */
  repositories: MountedRepository[];
}

/**
 * The mounts that make `paths` read-only wherever `binds` show them. Each folder on the way is
 * mounted onto itself too: a mount point cannot be renamed, and so cannot be swapped for a copy.
 */
function guardMounts(binds: readonly Bind[], paths: readonly string[]): Bind[] {
  const outermost = paths.filter((path) =>
    !paths.some((other) => other !== path && isWithin(path, other))
  );
  const guards = new Map<string, Bind>();
  for (const bind of binds.filter(({ readonly }) => !readonly)) {
    const deeper = binds.filter(({ target }) =>
      target !== bind.target && isWithin(target, bind.target)
    );
    for (const path of outermost.filter((path) => isWithin(path, bind.source))) {
      for (const source of ancestry(path).filter((step) => step.length > bind.source.length)) {
        const target = join(bind.target, relative(bind.source, source));
        if (deeper.some((other) => isWithin(target, other.target))) continue;
        guards.set(target, { source, target, readonly: source === path });
      }
    }
  }
  return [...guards.values()].sort((a, b) => a.target < b.target ? -1 : 1);
}

export function findGuards(
  config: Pick<Config, "project" | "files">,
  asked: readonly AskedBind[],
): Guarded {
  const began = Date.now();
  const writable = asked.filter(({ readonly, source }) => !readonly && lstat(source)?.isDirectory);
  const repositories = findMountedRepositories(asked);
  const points = repositories.flatMap(({ points }) => points);
  const isExposed = (path: string) =>
    asked.some((it) => !it.readonly && isWithin(path, it.source)) &&
    !repositories.some(({ gitDir }) => path !== gitDir && isWithin(path, gitDir));

  const dotGits = writable.flatMap(({ source }) => repositoriesOver(source))
    .filter(({ worktree, gitDir }) => worktree !== gitDir).map(({ worktree }) =>
      join(worktree, ".git")
    );
  const pointers = dotGits.filter((path) =>
    isExposed(path) && !ifReadable(() => lstat(path))?.isDirectory
  );
  const ours = Object.values(PROJECT_FILES).flat().map((name) => join(config.project, name));
  // Our own executable too, should it lie in the project: we start it again for the supervisor.
  const files = [
    // Where no folder of the sandbox's own lies over one, it is read-only.
    ...repositories.map(({ common }) => common),
    ...[...ours, ...config.files, ...selfFootprint().paths].map(realPath),
  ].filter(lstat);
  const paths = [...new Set([...files, ...pointers])];
  const link = paths.find((path) => isExposed(path) && linkTarget(path));
  if (link) {
    throw new Failure(
      `${link} is a symbolic link, which cannot be guarded: the agent could point it elsewhere`,
      "Replace it with what it points to, or use --snapshot.",
    );
  }
  const binds: AskedBind[] = asked.map((bind) => ({
    ...bind,
    readonly: bind.readonly || paths.some((path) => isWithin(bind.source, path)),
  }));
  // In a copy the other guarded files are copies too, and simply never flow back.
  const isMountable = ({ target }: Bind) =>
    !deepestAbove(target, binds, (it) => it.target)!.copy &&
    !points.some((point) => isWithin(target, point));
  return {
    binds: binds.filter(({ copy }) => !copy),
    guards: guardMounts(binds, paths.filter((it) => ifReadable(() => lstat(it)))).filter(
      isMountable,
    ),
    paths,
    seen: stampsOf(
      [...pointers, ...repositories.map(({ gitDir }) => join(gitDir, "modules"))],
      began,
    ),
    repositories,
  };
}

/**
 * For the repositories that the container was not created with. Where a git folder of the sandbox's
 * own is to lie, only the folders above are fixed: our git finds the user's by its path, and the agent
 * could put a link to another repository there.
 */
export function nestedGuards(views: Views, listed: readonly Listed[]): Bind[] {
  const binds = views.sandbox.record.askedBinds.filter(({ copy }) => !copy);
  const pathsOf = (cover: Listed["cover"]) =>
    listed.filter((it) => it.cover === cover).map(dotGitOf);
  const own = pathsOf("own");
  return guardMounts(binds, [...own, ...pathsOf("read-only")]).filter(({ source, target }) =>
    !own.includes(source) && views.of(source).some((it) => it.target === target && !it.readonly)
  );
}

/** What a sandbox's recorded mounts and config files need, on the host as it is now. */
export function currentGuards({ record }: Sandbox): Guarded {
  const { project, configFiles: files, askedBinds } = record;
  return findGuards({ project, files }, askedBinds);
}
