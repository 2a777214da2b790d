/** Tells in a few stats whether a toolchain's store is behind the toolchain. */

import { changeTime, ifReadable, isWithin, list, lstat } from "../../../lib/files.ts";
import { matchesName } from "../../../lib/glob.ts";
import { relative } from "node:path";
import { buildId } from "../../../lib/self.ts";
import * as v from "valibot";
import type { Host } from "../../host/user.ts";
import { inUse, pathOf, rootOf, type ToolchainFolder } from "./find.ts";

/** What a store was last filled from. It is a cache: without it, the store is filled again. */
const MANIFEST = v.object({
  /** Another release may take other files. */
  build: v.string(),
  /** The folders that come on demand, and have been asked for. */
  demanded: v.array(v.string()),
  /** The watched paths, which an install would change, with their stamps. */
  stamps: v.record(v.string(), v.number()),
});

export const manifestPath = ({ source }: ToolchainFolder): string => `${source}.json`;

export function readManifest(folder: ToolchainFolder): v.InferOutput<typeof MANIFEST> | undefined {
  return ifReadable(() =>
    v.parse(MANIFEST, JSON.parse(Deno.readTextFileSync(manifestPath(folder))))
  );
}

/** A number that an install changes. Not a file's ctime, which our own hard link changes. */
export function stampOf(path: string): number {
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
  const manifest = readManifest(folder);
  return manifest?.build === buildId() &&
    demandedNow(folder, host).every((it) => manifest.demanded.includes(it)) &&
    Object.entries(manifest.stamps).every(([path, stamp]) => stampOf(path) === stamp);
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
