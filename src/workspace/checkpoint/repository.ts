/** The little that a checkpoint asks of the user's repositories. All of it only reads. */

import { type Bytes, toByteString } from "../../../lib/bytes.ts";
import { harmless } from "../../../lib/errors.ts";
import { ancestry, ifReadable, isWithin, lstat } from "../../../lib/files.ts";
import { foldersAbove, Git } from "../../../lib/git.ts";
import { join, relative } from "node:path";
import { openInert } from "../../git/inert.ts";
import type { Host } from "../../host/user.ts";
import { isText, onHost } from "./disk.ts";

/** Git never returns from a pipe that has taken a file's place. */
export const TIMEOUT_MS = 20_000;

const hasGit = (folder: string): boolean => !!ifReadable(() => lstat(join(folder, ".git")));

/** A dotfiles repository in the home folder is not the project's. */
function repositoryAround(host: Host, root: string): string | undefined {
  return ancestry(root).find((it) => !isWithin(host.home, it) && hasGit(it));
}

/** Nothing if it cannot be read: the files must come back even if the repository is wrecked. */
export async function headOf(host: Host, root: string): Promise<string | undefined> {
  const top = repositoryAround(host, root);
  return top &&
    await new Git(top, [], {}, TIMEOUT_MS).resolve("HEAD").catch(harmless("HEAD is only shown"));
}

export async function openRepository(top: string): Promise<Git> {
  return (await openInert(top, new Git(top, [], {}, TIMEOUT_MS))).git;
}

export interface RepositoryPart {
  /** The repository's folder. There is none for paths that lie in no repository. */
  top?: string;
  /** By its path from there, each one's path in the project. */
  paths: Map<Bytes, Bytes>;
}

/** Sorts the project's paths by the nearest repository above each. */
export function byRepository(host: Host, root: string, paths: Iterable<Bytes>): RepositoryPart[] {
  const known = new Map<Bytes, boolean>();
  const isNested = (folder: Bytes) => {
    if (!known.has(folder)) known.set(folder, isText(folder) && hasGit(onHost(root, folder)));
    return known.get(folder);
  };
  const groups = Map.groupBy(paths, (path) => foldersAbove(path.slice(0, -1)).findLast(isNested));
  return [...groups].map(([nested, group]) => {
    const top = nested === undefined ? repositoryAround(host, root) : onHost(root, nested);
    const fromTop = (path: Bytes) =>
      nested === undefined
        ? `${toByteString(relative(top ?? root, root))}/${path}`.replace(/^\//, "")
        : path.slice(nested.length + 1);
    return { top, paths: new Map(group.map((path) => [fromTop(path), path])) };
  });
}
