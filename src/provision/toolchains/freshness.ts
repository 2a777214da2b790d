/** Tells in a few stats whether a toolchain's store is behind the toolchain. */

import { changeTime, ifReadable, isWithin, list, lstat, readText } from "../../../lib/files.ts";
import { matchesName } from "../../../lib/glob.ts";
import { relative } from "node:path";
import { buildId } from "../../../lib/self.ts";
import type { Host } from "../../host/user.ts";
import { inUse, pathOf, rootOf, type ToolchainFolder } from "./find.ts";

/** What a store was last filled from. It is a cache: without it, the store is filled again. */
export interface Filling {
  /** Another release may take other files. */
  build: string;
  /** The folders that come on demand, and have been asked for. */
  demanded: string[];
  /** The paths that an install would change, with their times. */
  signs: Record<string, number>;
}

export const fillingPath = ({ source }: ToolchainFolder): string => `${source}.json`;

export function readFilling(folder: ToolchainFolder): Filling | undefined {
  try {
    return JSON.parse(readText(fillingPath(folder))!);
  } catch {
    return undefined;
  }
}

/** A hard link changes a file's ctime, and so would change the sign that it was taken by. */
export function timeOf(path: string): number {
  // pyenv touches its shims in every new shell, so there only other names count.
  if (path.endsWith("/shims")) return ifReadable(() => list(path).join().length) ?? 0;
  const info = ifReadable(() => lstat(path));
  return !info ? 0 : info.isDirectory ? changeTime(info) : info.mtime!.getTime() + info.ino!;
}

/** Those of its folders that come on demand and are on this terminal's PATH. */
export function demandedNow(folder: ToolchainFolder, host: Host): string[] {
  const pattern = rootOf(folder)?.onDemand?.split("/");
  return (pattern ? pathOf(host) : []).filter(({ real }) => isWithin(real, folder.paths[0]!))
    .map(({ real }) => relative(folder.paths[0]!, real).split("/"))
    .filter((steps) => pattern!.every((it, at) => matchesName(it, steps[at] ?? "")))
    .map((steps) => steps.slice(0, pattern!.length).join("/"));
}

function isFresh(folder: ToolchainFolder, host: Host): boolean {
  const filling = readFilling(folder);
  return filling?.build === buildId() &&
    demandedNow(folder, host).every((it) => filling.demanded.includes(it)) &&
    Object.entries(filling.signs).every(([path, time]) => timeOf(path) === time);
}

export const hasStore = (folder: ToolchainFolder): boolean =>
  !!folder.source && !rootOf(folder)?.isPublic;

export function staleFolders(
  folders: readonly ToolchainFolder[],
  host: Host,
  isAll = false,
): ToolchainFolder[] {
  return inUse(folders, host).filter((it) => hasStore(it) && (isAll || !isFresh(it, host)));
}
