/**
 * Keeps guards in place. When the host replaces a file by renaming another over it, as git and most
 * editors do, the kernel drops every mount on the old file and the new one is writable inside.
 */

import { Failure } from "../../../lib/errors.ts";
import { isWithin, lstat } from "../../../lib/files.ts";
import { deepestAbove, type MountEntry, parseMountinfo } from "../../../lib/mountinfo.ts";
import type { Bind } from "../../engine/container.ts";
import type { Sidecar } from "../../engine/sidecar.ts";

export function lapsedGuards(guards: readonly Bind[], mountinfo: string): Bind[] {
  const mounted = new Map(parseMountinfo(mountinfo).map((entry) => [entry.point, entry]));
  const lapsed = guards.filter(({ source, target, readonly }) => {
    const entry = mounted.get(target);
    return (!entry || readonly && !entry.options.includes("ro")) && lstat(source);
  });
  // A folder that is mounted anew hides the mounts beneath it.
  return guards.filter(({ source, target }) =>
    lapsed.some((it) => isWithin(target, it.target)) && lstat(source)
  );
}

/** A user namespace may not drop these from a mount, so the new one must repeat them. */
function lockedOptions(mounts: readonly MountEntry[], path: string): string[] {
  const above = deepestAbove(path, mounts, ({ point }) => point);
  return above?.options.filter((option) => /^no(suid|dev|exec)$/.test(option)) ?? [];
}

/** Returns the paths whose guards had lapsed. Throws if one cannot be checked or put back. */
export async function restoreGuards(sidecar: Sidecar, guards: readonly Bind[]): Promise<string[]> {
  if (!guards.length) return [];
  const restored = new Set<string>();
  // A file may be replaced several times in a row, so one round need not be the last.
  for (let round = 0;; round++) {
    const mountinfo = await sidecar.mountinfo();
    if (!mountinfo) {
      throw new Failure(
        "the sandbox's mounts cannot be read, so its guards cannot be checked",
        "Start it again. If this stays, run `sandbox doctor`.",
      );
    }
    const lapsed = lapsedGuards(guards, mountinfo);
    if (!lapsed.length) return [...restored];
    const mounts = parseMountinfo(mountinfo);
    try {
      const link = lapsed.find(({ source }) => lstat(source)?.isSymlink);
      if (link || round === 20) {
        throw new Failure(`${(link ?? lapsed[0]!).source} keeps changing or has become a link`);
      }
      await sidecar.rebind(lapsed.map(({ target, readonly }) => ({
        path: target,
        options: (readonly ? ["bind", "ro", ...lockedOptions(mounts, target)] : ["rbind"]).join(
          ",",
        ),
      })));
    } catch (error) {
      // The host may have replaced a file meanwhile. Only a second failure on the same ones counts.
      if (round >= 20 || lapsed.every(({ source }) => restored.has(source))) throw error;
    }
    lapsed.forEach(({ source }) => restored.add(source));
  }
}
