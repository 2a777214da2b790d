/** Guards: read-only mounts over the files that would let the agent act on the host. */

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
import { gitRunPaths } from "../paths/git_programs.ts";
import { followLinks, pathsOf, type RunKind } from "../paths/host_runs.ts";
import { repositoriesOver } from "../../git/layout.ts";
import { gitFolderNotices, programNotices } from "./notices.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";

export interface Guarded {
  /** The mounts that were asked for, less the copies. */
  binds: Bind[];
  guards: Bind[];
  /** The host's paths that they protect. */
  paths: string[];
  /** Hooks folders that are missing. Each is made before the start, or the agent could make it. */
  folders: string[];
  /** When one of these changes, there may be more to guard. */
  seen: Stamps;
  /** The repositories that the sandbox has its own in place of. */
  repositories: MountedRepository[];
  notices: string[];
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

export async function findGuards(
  config: Pick<Config, "project" | "files">,
  asked: readonly AskedBind[],
  home: string,
): Promise<Guarded> {
  const began = Date.now();
  const writable = asked.filter(({ readonly, source }) => !readonly && lstat(source)?.isDirectory);
  const sources = writable.map(({ source }) => source);
  const repositories = findMountedRepositories(asked);
  const points = repositories.flatMap(({ points }) => points);
  const isExposed = (path: string) =>
    asked.some((it) => !it.readonly && isWithin(path, it.source)) &&
    !repositories.some(({ gitDir }) => path !== gitDir && isWithin(path, gitDir));

  const { paths: byGit, watchedPaths, notices: configNotices } = await gitRunPaths(
    sources.flatMap(repositoriesOver),
    home,
  );
  const runs = followLinks(byGit, sources).filter(({ kind }) => kind !== "tool");
  const ours = Object.values(PROJECT_FILES).flat().map((name) => join(config.project, name));
  // Our own executable too, should it lie in the project: we start it again for the supervisor.
  const files = [
    // Where no folder of the sandbox's own lies over one, it is read-only.
    ...repositories.map(({ common }) => common),
    ...[...ours, ...config.files, ...selfFootprint().paths].map(realPath),
  ].filter(lstat);
  const link = [...files, ...pathsOf(runs.filter(({ kind }) => kind !== "program"))].find((path) =>
    isExposed(path) && linkTarget(path)
  );
  if (link) {
    throw new Failure(
      `${link} is a symbolic link, which cannot be guarded: the agent could point it elsewhere`,
      "Replace it with what it points to (for hooks, set core.hooksPath), or use --snapshot.",
    );
  }
  const exposed = runs.filter(({ path }) => isExposed(path));
  const paths = [...new Set([...files, ...pathsOf(exposed)])];
  const binds: AskedBind[] = asked.map((bind) => ({
    ...bind,
    readonly: bind.readonly || paths.some((path) => isWithin(bind.source, path)),
  }));
  // In a copy the other guarded files are copies too, and simply never flow back.
  const isMountable = ({ target }: Bind) =>
    !deepestAbove(target, binds, (it) => it.target)!.copy &&
    !points.some((point) => isWithin(target, point));
  const isPresent = (path: string) => !!ifReadable(() => lstat(path)) && !linkTarget(path);
  const hooks = pathsOf(exposed.filter(({ kind }) => kind === "hooks"));
  const guards = guardMounts(binds, paths.filter((it) => isPresent(it) || hooks.includes(it)));
  const mounted = guards.filter(isMountable);
  const isOpen = (path: string) =>
    !guards.some(({ source, readonly }) => readonly && isWithin(path, source)) &&
    guardMounts(binds, [path]).some((it) => it.readonly && isMountable(it));
  const open = (kind: RunKind) => pathsOf(exposed.filter((it) => it.kind === kind)).filter(isOpen);
  const scripts = pathsOf(exposed.filter(({ kind }) => kind === "program")).filter((path) =>
    isPresent(path)
  );
  const notices = [
    ...gitFolderNotices(asked, repositories),
    ...configNotices,
    ...programNotices(config.project, open("include"), scripts, open("program").filter(linkTarget)),
  ];
  return {
    binds: binds.filter(({ copy }) => !copy),
    guards: mounted,
    paths,
    folders: hooks.filter((path) => !isPresent(path) && mounted.some((it) => it.source === path)),
    seen: stampsOf(
      [...watchedPaths, ...repositories.map(({ gitDir }) => join(gitDir, "modules"))],
      began,
    ),
    repositories,
    notices: [...new Set(notices)],
  };
}

/** What a sandbox's recorded mounts and config files need, on the host as it is now. */
export function currentGuards({ record, slot }: Sandbox): Promise<Guarded> {
  const { project, configFiles: files, askedBinds } = record;
  return findGuards({ project, files }, askedBinds, slot.host.home);
}
