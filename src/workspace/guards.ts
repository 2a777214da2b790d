/** Guards: read-only mounts over the files that would let the agent act on the host. */

import { Failure } from "../../lib/errors.ts";
import { ancestry, isWithin, lstat, realPath } from "../../lib/files.ts";
import { deepestAbove } from "../../lib/mountinfo.ts";
import { join, relative } from "../../lib/path.ts";
import { selfFootprint } from "../../lib/self.ts";
import type { Config } from "../config/model.ts";
import { PROJECT_FILES } from "../config/names.ts";
import type { Bind } from "../engine/container.ts";
import { findGitGuards, repositoryOf } from "./git_guards.ts";

export interface AskedBind extends Bind {
  /** Set where the sandbox gets a filtered copy. Of the folder itself, `.git` at most is mounted. */
  copy?: { showsGit: boolean };
}

export interface Guarded {
  /** The mounts that were asked for, with those that git needs. */
  binds: Bind[];
  guards: Bind[];
  /** The host's paths that they protect. */
  paths: string[];
  /** To be made before the start if they are missing. */
  folders: string[];
  gitDirs: string[];
  notices: string[];
}

/**
 * The mounts that make `paths` read-only wherever `binds` show them. Each folder on the way is
 * mounted onto itself too: a mount point cannot be renamed, and so cannot be swapped for a copy.
 */
export function guardMounts(binds: readonly Bind[], paths: readonly string[]): Bind[] {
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
  const writable = asked.filter(({ readonly, source }) => !readonly && lstat(source)?.isDirectory);
  const sources = writable.map(({ source }) => source);
  const repositories = await Promise.all(writable.map((it) => findGitGuards(it, home, sources)));
  const gather = <Key extends keyof typeof repositories[number]>(key: Key) =>
    repositories.flatMap((it) => it[key] as typeof it[Key][number][]);
  const all = [
    ...asked,
    ...repositories.flatMap(({ binds }, index) =>
      writable[index]!.copy?.showsGit === false ? [] : binds
    ).filter(({ target }) => !asked.some((it) => it.target === target)),
  ];
  const isExposed = (path: string) => all.some((it) => !it.readonly && isWithin(path, it.source));

  const ours = Object.values(PROJECT_FILES).flat().map((name) => join(config.project, name));
  // Our own executable too, should it lie in the project: we start it again for the supervisor.
  const files = [
    ...gather("files"),
    ...gather("included"),
    ...[...ours, ...config.files, ...selfFootprint().paths].map(realPath),
  ].filter(lstat);
  const folders = gather("folders").filter(isExposed);
  const paths = [...new Set([...files, ...folders])];
  const link = paths.find((path) => isExposed(path) && lstat(path)?.isSymlink);
  if (link) {
    throw new Failure(
      `${link} is a symbolic link, which cannot be guarded: the agent could point it elsewhere`,
      "Replace it with what it points to (for hooks, set core.hooksPath), or use --snapshot.",
    );
  }
  const binds: AskedBind[] = all.map((bind) => ({
    ...bind,
    readonly: bind.readonly || paths.some((path) => isWithin(bind.source, path)),
  }));
  // In a copy the other guarded files are copies too, and simply never flow back.
  const isMountable = ({ source, target }: Bind) => {
    const under = deepestAbove(target, binds, (it) => it.target)!;
    const git = join(under.source, ".git");
    return !under.copy || under.copy.showsGit && isWithin(source, git) && !!lstat(git)?.isDirectory;
  };
  const top = sources.includes(config.project) && repositoryOf(config.project);
  const notices = [
    ...gather("notices"),
    ...gather("included").filter((path) => isExposed(path) && !lstat(path)).map((path) =>
      `Your git config includes ${path}, which is missing, so the agent could write it. ` +
      "Create it, even empty, and it is guarded from the next start."
    ),
    ...top && !asked.some(({ source }) => isWithin(top, source))
      ? [`The repository's root is ${top}, above the project, so git will not work inside.`]
      : [],
  ];
  return {
    binds: binds.filter(({ copy }) => !copy),
    guards: guardMounts(binds, paths).filter(isMountable),
    paths,
    folders,
    gitDirs: gather("gitDirs"),
    notices: [...new Set(notices)],
  };
}
