/**
 * Keeps guards and covers mounted. When the host replaces a file by renaming another over it, as git
 * and most editors do, the kernel drops every mount on the old file, and the new one shows inside.
 */

import { dirname, join } from "node:path";
import { Failure } from "../../../lib/errors.ts";
import { ancestry, ifReadable, isWithin, lstat } from "../../../lib/files.ts";
import {
  deepestAbove,
  type MountEntry,
  parseMountinfo,
  withoutHidden,
} from "../../../lib/mountinfo.ts";
import { printableLine } from "../../../lib/text.ts";
import type { Bind } from "../../engine/container.ts";
import type { MountStep } from "../../engine/mounter.ts";
import type { Mounting } from "./mounting.ts";
import { isMountOf } from "./search/moves.ts";
import { STORE_TARGET, type Views } from "./search/views.ts";
import { type Cover, coverAt, type CoverState } from "./store/state.ts";

/** A guard is the host's path mounted onto itself. A cover's content comes from the store. */
export interface Protection extends Bind {
  cover?: Pick<Cover, "id" | "form">;
}

/** A file may be replaced several times in a row, so one round need not be the last. */
const MAX_ROUNDS = 20;

/** A new file is left as it is, until the user has been asked. */
export const isMounted = (it: Cover): boolean =>
  it.kind === "secret" ||
  it.kind === "host-run" && !it.isExposed && (!it.doubted && !it.isLate || !!it.isSealed);

export function coverMounts(state: CoverState, views: Views): Protection[] {
  const isInCoveredFolder = (path: string) =>
    ancestry(dirname(path)).map((it) => coverAt(state, it))
      .some((it) => it && isMounted(it) && !it.isOpaque);
  return state.covers.filter(isMounted).flatMap(({ id, form, path, kind, isOpaque }) => {
    const all = views.of(path);
    if (all.length && !views.hasStore) {
      throw new Failure(
        `${printableLine(path)} looks like a secret, and only a new container can hide it`,
        "Run `sandbox up --rebuild`.",
      );
    }
    return all.filter(({ readonly }) => readonly ? kind === "secret" : !isInCoveredFolder(path))
      .map((it): Protection =>
        isOpaque ? { ...it, readonly: true } : { ...it, cover: { id, form } }
      );
  });
}

/** In a folder that we may not enter, it is taken to be there. */
function isThere({ source, cover }: Protection): boolean {
  return ifReadable(() => {
    const info = lstat(source);
    return !!info && (!cover || (cover.form === "folder" ? info.isDirectory : info.isFile));
  }) ?? true;
}

export function lapsedAmong(
  all: readonly Protection[],
  table: readonly MountEntry[],
): Protection[] {
  const mounted = new Map(table.map((entry) => [entry.point, entry]));
  const lapsed = all.filter((it) => {
    const entry = mounted.get(it.target);
    return !entry || it.cover && !isMountOf(it.cover, entry) ||
      it.readonly && !entry.options.includes("ro");
  }).filter(isThere);
  // A folder that is mounted anew may hide the mounts beneath it.
  return all.filter(({ target }) => lapsed.some((it) => isWithin(target, it.target)))
    .filter(isThere).sort((a, b) => a.target < b.target ? -1 : 1);
}

/** A user namespace may not drop these from a mount, so the new one must repeat them. */
export function lockedOptions(table: readonly MountEntry[], path: string): string[] {
  const above = deepestAbove(path, table, ({ point }) => point);
  return above?.options.filter((option) => /^no(suid|dev|exec)$/.test(option)) ?? [];
}

/**
 * The store is read-only inside, so that the agent cannot put a link where we mount from. A cover is
 * made writable there too: at its target, the agent could steer that call to any other mount.
 */
function stepsFor(
  { target, readonly, cover }: Protection,
  table: readonly MountEntry[],
): MountStep[] {
  const from = cover ? join(STORE_TARGET, cover.id) : target;
  const locked = lockedOptions(table, from);
  const isOpen = !cover || readonly ||
    table.findLast(({ point }) => point === from)?.options.includes("rw");
  return [
    ...isOpen ? [] : [
      { path: from, options: "bind" },
      { path: from, options: ["remount", "bind", "rw", ...locked].join() },
    ],
    { path: target, from, options: ["rbind", ...readonly ? ["ro", ...locked] : []].join() },
  ];
}

export async function mountTableOf(mounting: Pick<Mounting, "mountinfo">): Promise<MountEntry[]> {
  const table = withoutHidden(parseMountinfo(await mounting.mountinfo()));
  if (table.length) return table;
  throw new Failure(
    "the sandbox's mounts cannot be read, so its guards cannot be checked",
    "Start it again. If this stays, run `sandbox doctor`.",
  );
}

/** Throws if one cannot be checked or put back. Gives the table as it is afterwards. */
export async function restoreMounts(
  mounting: Mounting,
  all: readonly Protection[],
): Promise<MountEntry[]> {
  const tried = new Set<string>();
  for (let round = 0;; round++) {
    const table = await mountTableOf(mounting);
    const lapsed = lapsedAmong(all, table);
    if (!lapsed.length) return table;
    try {
      const link = lapsed.find(({ source }) => ifReadable(() => lstat(source))?.isSymlink);
      if (link || round === MAX_ROUNDS) {
        throw new Failure(`${(link ?? lapsed[0]!).source} keeps changing or has become a link`);
      }
      await mounting.rebind(lapsed.flatMap((it) => stepsFor(it, table)));
    } catch (error) {
      // The host may have replaced a file meanwhile. Only a second failure on the same ones counts.
      if (round >= MAX_ROUNDS || lapsed.every(({ source }) => tried.has(source))) throw error;
    }
    lapsed.forEach(({ source }) => tried.add(source));
  }
}

/** By the root of a mount, whether it is a cover, or once was. */
export const isCoverMount = (root: string): boolean =>
  /\/own\/[\da-f]{16}(\/\/deleted)?$/.test(root);

/** The places of covers that are no longer wanted there. Throws for one that lies in no shared folder. */
export function strayCovers(
  all: readonly Protection[],
  table: readonly MountEntry[],
  views: Views,
): string[] {
  const isCover = ({ root, point }: MountEntry) =>
    isCoverMount(root) && !isWithin(point, STORE_TARGET);
  const astray = table.find((it) => isCover(it) && !views.hostPathOf(it.point));
  if (astray) throw new Failure(`a link led a cover to ${printableLine(astray.point)}`);
  return [...new Map(table.map((it) => [it.point, it])).values()].filter((entry) =>
    isCover(entry) && !all.some(({ target, cover }) => cover && target === entry.point)
  ).map(({ point }) => point).sort().reverse();
}
