/**
 * Before the index, a project's state was stored under its path alone. This judges whether such
 * state is a given folder's, by the traces that it holds.
 */

import { readText, stat } from "../../lib/files.ts";
import { Git, oidOf } from "../../lib/git.ts";
import { join } from "node:path";
import { lines } from "../../lib/text.ts";
import { harmless } from "../../lib/errors.ts";
import { birthOf, markOf } from "../config/project/folder_mark.ts";
import { projectKey } from "../config/project/index.ts";
import { openInert } from "../git/inert.ts";
import type { Host } from "../host/user.ts";
import { Slot } from "../sandbox/sandbox.ts";
import { isFilled } from "../workspace/snapshot/slices.ts";
import { PROJECT_INODE } from "./record.ts";

interface OldSandbox {
  folder: string;
  project: string;
  madeAt: number;
  /** Of the project's folder. A sandbox that its own release stopped has none. */
  inode?: number;
  isSnapshot: boolean;
  hadRepository: boolean;
}

/** Migrated or not, their anchor is their project's path. */
function oldSandboxes(host: Host): OldSandbox[] {
  return Slot.all(host).flatMap((slot) => slot.loadIfReadable() ?? []).flatMap((sandbox) => {
    const { slot: { folder }, record: { anchor, project, createdAt, workspace, binds } } = sandbox;
    const isWhole = workspace.source === project;
    const isSnapshot = isWhole && isFilled(sandbox);
    return anchor !== project ? [] : {
      folder,
      project,
      madeAt: Math.max(Date.parse(createdAt), birthOf(stat(folder))),
      inode: isWhole ? sandbox.read(PROJECT_INODE) : undefined,
      isSnapshot,
      hadRepository: isSnapshot || binds.some(({ source }) => source === join(project, ".git")),
    };
  });
}

/** The folder's own path, and that of any sandbox from under which it was moved. */
function pathsOnceAt(host: Host, root: string): string[] {
  const { ino } = stat(root)!;
  const left = oldSandboxes(host).filter(({ inode, project }) =>
    inode === ino && markOf(project)?.folder !== markOf(root)?.folder
  );
  return [...new Set([...left.map(({ project }) => project), root])];
}

/** Whether a snapshot was taken of the repository at `root`. Nothing if git cannot tell. */
async function wasTakenOf({ folder }: OldSandbox, root: string): Promise<boolean | undefined> {
  const { seed, last } = JSON.parse(readText(join(folder, "promotion.json"))!);
  const git = (await openInert(root)).git;
  if (last && await git.resolve(`${last.commit}^{commit}`)) return true;
  const quarantine = join(folder, "quarantine.git");
  const files = await new Git(quarantine, [], { GIT_DIR: quarantine }).files(seed);
  const asked = [...files.values()].map((entry) => `${oidOf(entry)}\n`).join("");
  const answers = lines(await git.line(["cat-file", "--batch-check"], asked));
  // The files of submodules are in the snapshot too, but not in this repository.
  const allowed = stat(join(root, ".gitmodules")) ? answers.length - 1 : 0;
  if (answers.filter((line) => line.endsWith(" missing")).length > allowed) return false;
  return last || !answers.length ? undefined : true;
}

/** Whether what is stored under `path` was stored for the folder at `root`. */
async function isStoredFor(host: Host, root: string, path: string): Promise<boolean> {
  const key = await projectKey(path);
  const sandboxes = oldSandboxes(host).filter(({ project }) => project === path);
  const files = [
    join(host.stateDir, "trust", `${key}.json`),
    join(host.configDir, "projects", `${key}.toml`),
  ];
  const times = [
    ...sandboxes.map(({ madeAt }) => madeAt),
    ...files.flatMap((file) => stat(file)?.mtime?.getTime() ?? []),
  ];
  const [info, storedAt] = [stat(root)!, Math.max(...times)];
  if (!times.length || birthOf(info) > storedAt) return false;
  const repositoryBorn = birthOf(stat(join(root, ".git")));
  if (sandboxes.some((it) => it.hadRepository && repositoryBorn > it.madeAt)) return false;
  const running = sandboxes.filter(({ inode }) => inode);
  if (running.length) return running.every(({ inode }) => inode === info.ino);
  for (const sandbox of sandboxes.filter(({ isSnapshot }) => isSnapshot)) {
    const verdict = await wasTakenOf(sandbox, root).catch(harmless("the times decide"));
    if (verdict !== undefined) return verdict;
  }
  // An older folder that was moved here has its inode changed, and not its entries.
  const changedAt = info.ctime?.getTime() ?? 0;
  return changedAt <= Math.max(storedAt, info.mtime?.getTime() ?? 0);
}

/** The paths under which something was stored for the folder at `root`. */
export async function pathsStoredFor(host: Host, root: string): Promise<string[]> {
  const paths = pathsOnceAt(host, root);
  const verdicts = await Promise.all(paths.map((path) => isStoredFor(host, root, path)));
  return paths.filter((_, at) => verdicts[at]);
}
