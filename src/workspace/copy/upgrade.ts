/**
 * Version 1 of an agreement had a row `[path, host, copy]` for each path. A signature there was "d",
 * "l TARGET", or "f" or "x" (executable) with size, mtime, ctime and inode. It kept no permissions,
 * so it can be upgraded only beside what the two sides have now.
 */

import type { Pair } from "./end.ts";
import {
  fileFacts,
  isFile,
  isFolder,
  isLink,
  linkFacts,
  modeOf,
  type Signature,
  UNSETTLED,
} from "./signature.ts";

/** For the identity and the files of a copy that tar had filled, and nobody had looked at since. */
export const UNSEEN = "unseen";

function inFirstForm(now?: Signature): string | undefined {
  if (isFolder(now)) return "d";
  if (isLink(now)) return `l ${linkFacts(now!).target}`;
  if (!isFile(now)) return undefined;
  const [, , size, mtime, ctime, inode] = now!.split(" ");
  return [modeOf(now!) & 0o100 ? "x" : "f", size, mtime, +ctime! * 1000, inode].join(" ");
}

/** tar kept whole seconds. */
function isAsTarMadeIt(host: string, now?: Signature): boolean {
  if (!isFile(now)) return inFirstForm(now) === host;
  const [[, size, mtime], copy] = [host.split(" "), fileFacts(now!)];
  return copy.size === +size! && copy.mtime === Math.floor(+mtime! / 1000) * 1000;
}

/** One that has changed keeps its permissions, so that those which the copy made up do not cross. */
function upgraded(before: string, now?: Signature): Signature {
  if (inFirstForm(now) === before) return now!;
  const [kind, size, mtime] = before.split(" ");
  const isSameKind = isFile(now) && inFirstForm(now)![0] === kind;
  return isSameKind ? `f ${modeOf(now!).toString(8)} ${size} ${mtime} 0 0 1` : UNSETTLED;
}

export function upgradeRows(rows: unknown[][], nowAt: (path: string) => Pair): [string, Pair][] {
  const latest = new Map(rows.map(([path, host, copy]) => [`${path}`, [host, copy]]));
  return [...latest].flatMap(([path, [host, copy]]): [string, Pair][] => {
    const now = nowAt(path);
    if (typeof host !== "string" || typeof copy !== "string" || !now.host && !now.copy) return [];
    if (copy === UNSEEN && !isAsTarMadeIt(host, now.copy)) return [];
    const pair = {
      host: upgraded(host, now.host),
      copy: copy === UNSEEN ? now.copy : upgraded(copy, now.copy),
    };
    // The host's permissions and times have yet to reach the copy.
    const attributes = (it = "") => it.split(" ").slice(0, isFile(it) ? 4 : 3).join(" ");
    const isInStep = pair.host === now.host && pair.copy === now.copy;
    if (isInStep && attributes(now.host) !== attributes(now.copy)) pair.host = UNSETTLED;
    return [[path, pair]];
  });
}
