/**
 * Sees to it that a git folder of the sandbox's own lies over each of the user's. The engine mounts
 * those that were there at the creation. One that came later is covered from outside.
 */

import { Failure } from "../../../lib/errors.ts";
import { lstat, remove } from "../../../lib/files.ts";
import { type MountEntry, parseMountinfo } from "../../../lib/mountinfo.ts";
import { join } from "node:path";
import { MADE_INSIDE } from "../../git/layout.ts";
import { changedOnHost } from "../../git/watched_paths.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { ownerText } from "../../engine/container.ts";
import type { GitFolder } from "./git_folders.ts";
import { inside } from "../../inside/runner.ts";
import makeFolder from "./make_folder.sh" with { type: "text" };

const QUIET_MS = 1000;

const TAKE_SETTINGS = '[ -e "$2/HEAD" ] || cp -R "$1/config" "$1/hooks" "$2/" 2>/dev/null || :';

const isMadeInside = ({ gitDir }: GitFolder): boolean => !!lstat(join(gitDir, MADE_INSIDE));

/** A mount in the middle of the agent's own `git init` or `git clone` would break that. */
export function mayCoverNow(gitFolder: GitFolder): boolean {
  const isQuiet = Date.now() - changedOnHost(gitFolder) > QUIET_MS;
  const has = (name: string) => !!lstat(join(gitFolder.gitDir, name));
  return isMadeInside(gitFolder)
    ? isQuiet && has("index") && !has("index.lock")
    : isQuiet || has("HEAD");
}

async function mountsOf(sandbox: Sandbox): Promise<MountEntry[]> {
  const mounts = parseMountinfo(await sandbox.sidecar("main").mountinfo());
  if (mounts.length) return mounts;
  throw new Failure("the sandbox's mounts cannot be read, so its git folder cannot be checked");
}

function uncovered({ points, folder, kind }: GitFolder, mounts: readonly MountEntry[]): string[] {
  return points.filter((path) => {
    const top = mounts.findLast(({ point }) => point === path);
    return !top || kind === "late" && !top.root.endsWith(folder);
  });
}

export async function makeFolders(
  sandbox: Sandbox,
  folders: readonly string[],
  places: readonly string[],
): Promise<void> {
  const owner = ownerText(sandbox.record.account);
  await inside(sandbox, "root").run(makeFolder, [
    owner,
    `${folders.length}`,
    ...folders,
    ...places,
  ]);
}

/** `fill` is called once the folder is there, and before git inside is led to it. */
export async function cover(
  sandbox: Sandbox,
  gitFolder: GitFolder,
  fill: () => Promise<unknown>,
): Promise<void> {
  const mounts = gitFolder.kind === "copy" ? undefined : await mountsOf(sandbox);
  const open = mounts ? uncovered(gitFolder, mounts) : [];
  // A further place for a volume can only have come with a later mount, and that is in a new container.
  if (!open.length || gitFolder.kind === "volume" && !open.includes(gitFolder.folder)) return;
  if (gitFolder.kind === "volume") {
    throw new Failure(`the repository ${gitFolder.gitDir} was replaced`);
  }

  await makeFolders(sandbox, [gitFolder.folder], open);
  if (isMadeInside(gitFolder)) {
    await inside(sandbox).run(TAKE_SETTINGS, [open[0]!, gitFolder.folder], { timeoutMs: 60_000 });
  }
  await fill();

  await sandbox.sidecar("main").rebind(
    open.map((path) => ({ path, from: gitFolder.folder, options: "rbind" })),
  );
  if (uncovered(gitFolder, await mountsOf(sandbox)).length) {
    throw new Failure(`${gitFolder.gitDir} could not be put out of the agent's reach`);
  }
  // From now on, what is in its config is the user's.
  remove(join(gitFolder.gitDir, MADE_INSIDE));
}
