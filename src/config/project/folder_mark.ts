/** What tells a folder from any other, wherever it is moved to. Nothing is written to mark it. */

import { readText, realPath, stat } from "../../../lib/files.ts";
import { join, resolve } from "node:path";

/**
 * Inode numbers are used again, so each goes with its time of birth. Device numbers are left out,
 * since they change at a reboot.
 */
export interface FolderMark {
  folder: string;
  /** Without a time of birth, the number alone may be a later folder's. */
  hasBirth: boolean;
  /** Of its git directory: a folder can be emptied, and another repository cloned into it. */
  repository?: string;
}

export const birthOf = (info?: Deno.FileInfo): number => info?.birthtime?.getTime() ?? 0;

export function gitDirOf(root: string): string | undefined {
  const path = join(root, ".git");
  const info = stat(path);
  if (info?.isDirectory) return path;
  const named = info?.isFile && info.size < 8192 && /^gitdir: (.+)/.exec(readText(path) ?? "")?.[1];
  return named ? resolve(root, named) : undefined;
}

function repositoryMark(root: string): string | undefined {
  try {
    const gitDir = gitDirOf(root);
    const info = gitDir && stat(gitDir);
    if (!info) return undefined;
    // Git writes these once, so they stand in where a filesystem keeps no time of birth.
    const written = () => stat(join(gitDir, "description")) ?? stat(join(gitDir, "commondir"));
    return `${info.ino}-${birthOf(info) || written()?.ctime?.getTime()}`;
  } catch {
    // A pointer that leads nowhere shows no repository, and so no other one.
    return undefined;
  }
}

/** Nothing unless a folder is at that very path. A link that was left in its place is none. */
export function markOf(root: string): FolderMark | undefined {
  try {
    const info = stat(root);
    if (!info?.isDirectory || realPath(root) !== root) return undefined;
    const birth = birthOf(info);
    return {
      folder: `${info.ino}-${birth}`,
      hasBirth: birth > 0,
      repository: repositoryMark(root),
    };
  } catch {
    // A folder that cannot be read has no mark, and so is nobody's project.
    return undefined;
  }
}
