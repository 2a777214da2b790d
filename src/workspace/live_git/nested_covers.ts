/** In the supervisor: mounts the sandbox's own git folders over the user's nested repositories. */

import { join, relative } from "node:path";
import { Failure } from "../../../lib/errors.ts";
import { ancestry, ifReadable, isWithin, realPath } from "../../../lib/files.ts";
import { deepestAbove, type MountEntry } from "../../../lib/mountinfo.ts";
import { printableLine } from "../../../lib/text.ts";
import type { MountStep } from "../../engine/mounter.ts";
import { isRepository } from "../../git/host_repository.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { Keeper } from "../covers/keeper.ts";
import { lockedOptions, mountTableOf } from "../covers/mounts.ts";
import { makeFolders } from "./cover.ts";
import { borrowedBy, type GitFolder, isInPlace } from "./git_folders.ts";
import { lenderOf } from "./plan.ts";

/** The user may be moving or deleting one just then. */
const MAX_TRIES = 3;

const nameOf = ({ nested, gitDir }: GitFolder): string => `${nested!.id} ${gitDir}`;

const topAt = (table: readonly MountEntry[], path: string): MountEntry | undefined =>
  table.findLast(({ point }) => point === path);

/** Until the folders above it are mount points, the agent could lead our git to another repository. */
function isFixed({ mount, insideWorktree }: GitFolder, table: readonly MountEntry[]): boolean {
  return ancestry(insideWorktree).filter((it) => it !== mount.target && isWithin(it, mount.target))
    .every((it) => topAt(table, it));
}

/** The user's objects come first, since they are found through what the others then cover. */
function missingMounts(gitFolder: GitFolder, table: readonly MountEntry[]): MountStep[] {
  const { folder, points, gitDir } = gitFolder;
  const lent = borrowedBy(gitFolder).filter(({ target }) => !topAt(table, target))
    .map(({ source, target }) => {
      const from = join(points[0]!, relative(gitDir, source));
      return { path: target, from, options: ["rbind", "ro", ...lockedOptions(table, from)].join() };
    });
  const under = deepestAbove(folder, table, ({ point }) => point)!;
  const root = join(under.root, relative(under.point, folder));
  const open = points.filter((it) => topAt(table, it)?.root !== root);
  return [...lent, ...open.map((path) => ({ path, from: folder, options: "rbind" }))];
}

function isSound(gitFolder: GitFolder, table: readonly MountEntry[]): boolean {
  return isFixed(gitFolder, table) && !missingMounts(gitFolder, table).length &&
    borrowedBy(gitFolder).map(({ target }) => topAt(table, target)!)
      .every(({ root, options }) =>
        options.includes("ro") && /\/\.git\/(lfs\/)?objects$/i.test(root)
      );
}

const isThere = ({ nested, worktree }: GitFolder): boolean =>
  isInPlace(nested!) && ifReadable(() => realPath(worktree)) === worktree;

export class NestedCovers {
  #covered = new Set<string>();
  #layout?: string;

  constructor(readonly keeper: Keeper) {}

  /** Whether it is covered, and is not being deleted. */
  holds(gitFolder: GitFolder): boolean {
    return (!!gitFolder.mount.copy || this.#covered.has(nameOf(gitFolder))) && isThere(gitFolder) &&
      isRepository(gitFolder);
  }

  /** Gives those that are covered. Throws if one that is still there cannot be. */
  async cover(sandbox: Sandbox, all: readonly GitFolder[]): Promise<GitFolder[]> {
    const isKnown = all.every((it) => this.#covered.has(nameOf(it)));
    if (!all.length || isKnown && this.#layout === this.keeper.layout) return [...all];
    const sidecar = sandbox.sidecar("main");
    let failure: unknown;
    for (let tries = 0;; tries++) {
      await this.keeper.keep(sandbox, { isDue: tries > 1 });
      const layout = this.keeper.layout;
      const table = await mountTableOf(sidecar);
      const { sound = [], open = [] } = Object.groupBy(
        all.filter(isThere),
        (it) => isSound(it, table) ? "sound" : "open",
      );
      this.#covered = new Set(sound.map(nameOf));
      if (!open.length) return this.#layout = layout, sound;
      if (tries === MAX_TRIES) {
        const name = printableLine(open[0]!.gitDir);
        throw failure ?? new Failure(`${name} could not be put out of the agent's reach`);
      }
      const ready = open.filter((it) => isFixed(it, table));
      const places = ready.flatMap(borrowedBy).map(({ target }) => target);
      await makeFolders(sandbox, ready.map(({ folder }) => folder), places);
      failure = await sidecar.rebind(ready.flatMap((it) => missingMounts(it, table)))
        .catch((error) => error);
    }
  }

  /** For one that has left the shared folders, so that the agent reads no more of it. */
  async release(sandbox: Sandbox, id: string): Promise<void> {
    const sidecar = sandbox.sidecar("main");
    const lent = (await mountTableOf(sidecar)).filter(({ point }) => isWithin(point, lenderOf(id)));
    if (lent.length) {
      await sidecar.rebind(lent.map(({ point }) => ({ path: point, options: "unmount" })));
    }
  }
}
