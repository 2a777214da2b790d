/** Makes, moves and removes the project's worktrees on the one side, as the other has. */

import { basename, dirname, join, relative, resolve } from "node:path";
import { MADE_INSIDE, type Repository } from "../../git/layout.ts";
import { ifReadable, lstat, realPath, remove, writeAtomic } from "../../../lib/files.ts";
import { readBaseline } from "./exchange/baseline.ts";
import { worktreesOf } from "../../git/mounted_repositories.ts";
import { type Bytes, toText } from "../../../lib/bytes.ts";
import type { GitFolder } from "./git_folders.ts";
import { unpin } from "./exchange/keeping.ts";
import { adoptLinked } from "./exchange/linked.ts";
import type { Pair } from "./exchange/pair.ts";
import { HostRepository } from "../../git/host_repository.ts";

const MAX_WORKTREES = 50;
const NAME = /^\w[\w.+@-]{0,99}$/;

interface Means {
  pairFor(repository: Repository): Promise<Pair>;
  /** Makes its `.git` file right on the host too. */
  point(repository: Repository, pair: Pair): Promise<void>;
}

async function forget(main: Repository, pair: Pair): Promise<void> {
  await unpin(await HostRepository.open(main), pair.id);
  remove(pair.folder);
}

/** Where the host has the folder of a `.git` inside. Nothing if that is not a plain place in the project. */
function onHost({ mount, points }: GitFolder, name: string, pointer: string): string | undefined {
  const path = relative(mount.target, dirname(resolve(points[0]!, "worktrees", name, pointer)));
  const worktree = join(mount.source, path);
  const isPlain = path.split("/").every((it) => !/^(\.\.|\.git|)$|\p{Cc}/iu.test(it));
  return isPlain &&
      ifReadable(() => realPath(worktree) === worktree && lstat(worktree)?.isDirectory)
    ? worktree
    : undefined;
}

/** `inside` has each one's `.git` by its name. Says whether any has changed, and which stay inside. */
export async function followWorktrees(
  gitFolder: GitFolder,
  inside: ReadonlyMap<Bytes, Bytes>,
  { pairFor, point }: Means,
): Promise<{ isChanged: boolean; refused: string[] }> {
  const { common, mount } = gitFolder;
  const known = worktreesOf(gitFolder);
  const result = { isChanged: false, refused: [] as string[] };
  const isAgents = ({ gitDir }: Repository) => !!lstat(join(gitDir, MADE_INSIDE));

  for (const gone of known.filter((it) => isAgents(it) && !inside.has(basename(it.gitDir)))) {
    const pair = await pairFor(gone);
    const isThere = () => pair.inner.run('[ ! -e "$1/.git" ] || echo there', [pair.inner.worktree]);
    if (!readBaseline(pair) || (await isThere()).stdout) continue;
    if (mount.copy && realPath(gone.worktree) === gone.worktree) {
      remove(join(gone.worktree, ".git"));
    }
    remove(gone.gitDir);
    await forget(gitFolder, pair);
  }

  for (
    const [name, pointer] of [...inside].filter(([it]) => NAME.test(it)).slice(0, MAX_WORKTREES)
  ) {
    const gitDir = join(common, "worktrees", name);
    const [same, worktree] = [
      known.find((it) => it.gitDir === gitDir),
      onHost(gitFolder, name, toText(pointer)),
    ];
    if (
      same &&
      (!worktree || same.worktree === worktree || !isAgents(same) ||
        lstat(join(same.worktree, ".git")))
    ) continue;
    const repository = { worktree: worktree ?? gitDir, gitDir, common };
    const pair = await pairFor(repository);
    if (same) writeAtomic(join(gitDir, "gitdir"), `${join(worktree!, ".git")}\n`, 0o644);
    else if (readBaseline(pair)) {
      // The user has removed it, or has moved it out of the project.
      await pair.inner.run('rm -rf "$GIT_DIR"');
      await forget(gitFolder, pair);
      continue;
    } else if (!worktree) continue;
    else if (lstat(gitDir)) {
      result.refused.push(`the worktree ${name}, since one of yours has that name`);
      continue;
    } else {
      const tip = await (await HostRepository.open(gitFolder)).git.resolve("HEAD");
      if (!tip) continue;
      await adoptLinked(pair, tip);
    }
    await point(repository, pair);
    result.isChanged = true;
  }
  return result;
}
