/**
 * Before the index, a project's state was stored under its path alone. This judges whether such
 * state is a given folder's, by the traces that it holds.
 */

import { list, readText, stat } from "../../../lib/files.ts";
import { Git, oidOf } from "../../../lib/git.ts";
import { join } from "node:path";
import { lines } from "../../../lib/text.ts";
import { openInert } from "../../git/inert.ts";
import type { Host } from "../../host/user.ts";
import { birthOf, markOf } from "./folder_mark.ts";

interface OldSandbox {
  folder: string;
  project: string;
  madeAt: number;
  /** Of the project's folder. A sandbox that its own release stopped has none. */
  inode?: number;
  isSnapshot: boolean;
  hadRepository: boolean;
}

function oldSandboxes(host: Host): OldSandbox[] {
  const all = join(host.stateDir, "sandboxes");
  return list(all).map((id) => join(all, id)).flatMap((folder) => {
    try {
      const { anchor, project, createdAt, workspace, binds, running, lastBasis } = JSON.parse(
        readText(join(folder, "record.json"))!,
      );
      const basis = running?.basis ?? lastBasis;
      const isWhole = workspace.source === project;
      const isSnapshot = isWhole && !!workspace.isFilled;
      return anchor ? [] : {
        folder,
        project,
        madeAt: Math.max(Date.parse(createdAt), birthOf(stat(folder))),
        inode: isWhole && basis ? JSON.parse(basis).folders[0] : undefined,
        isSnapshot,
        hadRepository: isSnapshot ||
          binds.some((it: { source: string }) => it.source === join(project, ".git")),
      };
    } catch {
      // A record that cannot be read is no evidence.
      return [];
    }
  });
}

/** The folder's own path, and that of any sandbox from under which it was moved. */
export function pathsOnceAt(host: Host, root: string): string[] {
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

/** Whether what is stored under `path`, whose key is `key`, was stored for the folder at `root`. */
export async function isStoredFor(
  host: Host,
  root: string,
  path: string,
  key: string,
): Promise<boolean> {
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
    const verdict = await wasTakenOf(sandbox, root).catch(() => undefined);
    if (verdict !== undefined) return verdict;
  }
  // An older folder that was moved here has its inode changed, and not its entries.
  const changedAt = info.ctime?.getTime() ?? 0;
  return changedAt <= Math.max(storedAt, info.mtime?.getTime() ?? 0);
}
