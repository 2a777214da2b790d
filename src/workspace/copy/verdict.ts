/** What is to happen at one path, from what the two sides agreed on and have now. No I/O here. */

import { isRemade } from "../../config/tables/remade.ts";
import { nameOf, other, type Side, SIDES, type Signatures } from "./end.ts";
import { staysInside } from "../paths/filter.ts";
import {
  EXCLUDED,
  fileFacts,
  folderFacts,
  isFile,
  isFolder,
  isLink,
  isOpaque,
  isRelinked,
  linkFacts,
  modeOf,
  type Signature,
  SPECIAL,
  UNNAMEABLE,
  UNREADABLE,
} from "./signature.ts";

/** Why a path has not crossed. */
export interface Hold {
  is: "held";
  reason: string;
  /**
   * A `choice` waits for the user, and an `obstacle` may pass. What a `rule` holds never crosses,
   * and nor does what is `apart`, with which no work could be lost.
   */
  by: "choice" | "obstacle" | "rule" | "apart";
}

export type PathVerdict =
  | Hold
  | { is: "settled" }
  /** `kept` bytes of the file that is there are right already. */
  | { is: "carried"; from: Side; kept?: number }
  /** Two folders, which are to have these. */
  | { is: "aligned"; mode: number; mtime: number }
  /** Two files. It depends on whether the shorter is the start of the longer. */
  | { is: "compared" };

export interface Case {
  path: string;
  agreed: Signatures;
  now: Signatures;
}

export interface CrossingPolicy {
  isOneWay(path: string, isLink: boolean): boolean;
  isHarmlessLink(path: string, target: string): boolean;
}

export const WHERE = { host: "on this machine", copy: "in the sandbox" };
export const held = (by: Hold["by"], reason: string): Hold => ({ is: "held", by, reason });
export const BOTH_CHANGED = held("choice", "changed on both sides");
export const CHANGING = held("obstacle", "keeps changing");
export const IN_SECRETS_PLACE = held("rule", "in the place of a secret");

const SETTLED: PathVerdict = { is: "settled" };
const COMPARED: PathVerdict = { is: "compared" };
const PROTECTED = held("rule", "protected, so the sandbox's version does not come back");
const GIT_FOLDER = held("apart", "git's own, and each side has its own");
const CARRIED = {
  host: { is: "carried", from: "host" },
  copy: { is: "carried", from: "copy" },
} as const;

/** What cannot cross counts as not there. */
export const crossable = (it?: Signature): Signature | undefined => isOpaque(it) ? undefined : it;

/** A folder's attributes are no reason for a conflict, and nor is how many names a file has. */
export function hasChanged({ agreed, now }: Case, side: Side): boolean {
  const [before, after] = [crossable(agreed[side]), crossable(now[side])];
  return before !== after && !(isFolder(before) && isFolder(after)) && !isRelinked(before, after);
}

const isGits = (path: string): boolean => nameOf(path).toLowerCase() === ".git";

function opaqueVerdict({ path, now }: Case): Hold | undefined {
  for (const side of ["copy", "host"] as const) {
    if (now[side] === UNREADABLE) return held("obstacle", `cannot be read ${WHERE[side]}`);
    if (now[side] === UNNAMEABLE) return held("rule", "has a name that is not UTF-8");
    if (now[side] === EXCLUDED && isGits(path)) return GIT_FOLDER;
    if (now[side] === SPECIAL) {
      const by = crossable(now[other(side)]) ? "choice" : "apart";
      return held(by, `a socket, pipe or device ${WHERE[side]}`);
    }
  }
  if (now.copy !== EXCLUDED) return undefined;
  return isRemade(path) && !crossable(now.host)
    ? held("apart", "excluded, and made by an install or a build")
    : held("rule", "excluded, so it stays in the sandbox");
}

/** Each attribute comes from the side that has changed it. */
function folderVerdict({ path, agreed, now }: Case, policy: CrossingPolicy): PathVerdict {
  const [host, copy] = [folderFacts(now.host!), folderFacts(now.copy!)];
  const isNew = (side: Side, key: "mode" | "mtime") =>
    !isFolder(agreed[side]) || folderFacts(agreed[side]!)[key] !== folderFacts(now[side]!)[key];
  const mayReturn = !policy.isOneWay(path, false);
  const mode = mayReturn && isNew("copy", "mode") && !isNew("host", "mode") ? copy.mode : host.mode;
  const isLater = isNew("copy", "mtime") && (!isNew("host", "mtime") || copy.mtime > host.mtime);
  return { is: "aligned", mode, mtime: mayReturn && isLater ? copy.mtime : host.mtime };
}

/** The agent has changed what must not come back. Its version stays inside, where it is listed. */
function oneWayVerdict({ path, now }: Case): PathVerdict {
  if (!now.copy) return CARRIED.host;
  if (isGits(path)) return crossable(now.host) ? CARRIED.host : GIT_FOLDER;
  return isFile(now.host) && isFile(now.copy) ? COMPARED : PROTECTED;
}

function outwardVerdict({ path, agreed, now }: Case, policy: CrossingPolicy): Hold | undefined {
  if (now.copy && now.host === EXCLUDED) return held("rule", "excluded on this machine");
  const { target } = linkFacts(now.copy ?? "");
  if (isLink(now.copy) && !policy.isHarmlessLink(path, target)) {
    return held("rule", `a link out of the folder, to ${target.slice(0, 200)}`);
  }
  // Inside it led nowhere, so the agent could not know what it stood for.
  const isLinkOut = isLink(now.host) && !staysInside(path, linkFacts(now.host!).target);
  if (isLinkOut && isFolder(now.copy) && isLink(agreed.copy)) {
    return held("choice", "a folder in the place of your link to somewhere else");
  }
}

export function verdictOn(it: Case, policy: CrossingPolicy): PathVerdict {
  const { path, now } = it;
  const opaque = opaqueVerdict(it);
  if (opaque) return opaque;
  if (isFolder(now.host) && isFolder(now.copy)) return folderVerdict(it, policy);
  const changed = SIDES.filter((side) => hasChanged(it, side));
  if (!changed.length || !crossable(now.host) && !now.copy) return SETTLED;
  const isSameLink = isLink(now.host) && isLink(now.copy) &&
    linkFacts(now.host!).target === linkFacts(now.copy!).target;
  if (isSameLink && now.host === now.copy) return SETTLED;
  if (isSameLink) return CARRIED[policy.isOneWay(path, true) ? "host" : changed[0]!];
  if (changed.includes("copy")) {
    if (policy.isOneWay(path, isLink(now.copy))) return oneWayVerdict(it);
    const hold = outwardVerdict(it, policy);
    if (hold) return hold;
  }
  const [from] = changed as [Side];
  if (!isFile(now.host) || !isFile(now.copy)) return changed[1] ? BOTH_CHANGED : CARRIED[from];
  const isShorter = fileFacts(now[from]!).size < fileFacts(now[other(from)]!).size;
  return changed[1] || !isShorter ? COMPARED : CARRIED[from];
}

/** Where one file is the start of the other, the longer has all that both sides have written. */
function longerOf(it: Case): Side | undefined {
  const [host, copy] = [fileFacts(it.now.host!).size, fileFacts(it.now.copy!).size];
  const longer = copy > host ? "copy" : "host";
  const before = it.agreed[other(longer)];
  const wasCut = !!before && !(fileFacts(before).size <= Math.min(host, copy));
  const isLater = fileFacts(it.now.copy!).mtime > fileFacts(it.now.host!).mtime;
  return host === copy ? isLater ? "copy" : "host" : wasCut ? undefined : longer;
}

/** For two files. `startsAlike` tells whether the shorter is the start of the longer. */
export function verdictAfterComparing(
  it: Case,
  policy: CrossingPolicy,
  startsAlike: boolean,
): PathVerdict {
  const { path, agreed, now } = it;
  const changed = SIDES.filter((side) => hasChanged(it, side));
  let from = changed[1] ? startsAlike ? longerOf(it) : undefined : changed[0];
  if (from !== "host" && policy.isOneWay(path, false)) {
    if (!startsAlike || fileFacts(now.host!).size !== fileFacts(now.copy!).size) return PROTECTED;
    from = "host";
  }
  if (!from) return BOTH_CHANGED;
  if (!startsAlike) return CARRIED[from];
  const [source, target] = [fileFacts(now[from]!), fileFacts(now[other(from)]!)];
  const isWhole = source.size === target.size;
  const hasLeftTwins = fileFacts(agreed[from] ?? "").inode !== source.inode && source.links === 1;
  if (isWhole && source.mtime === target.mtime && source.mode === target.mode) {
    return hasLeftTwins && target.links > 1 ? CARRIED[from] : SETTLED;
  }
  // Its other names may be a package store's, or a hidden file's. A program that runs cannot be
  // written to, and nor can a file that is read-only.
  const mayStay = target.links === 1 && (isWhole || target.size && (target.mode & 0o311) === 0o200);
  return mayStay ? { is: "carried", from, kept: target.size } : CARRIED[from];
}

/** Whether a side has a file whose permissions are not those that were agreed on. */
export function hasNewMode({ agreed, now }: Case, side: Side): boolean {
  return isFile(now[side]) &&
    !(isFile(agreed[side]) && modeOf(agreed[side]!) === modeOf(now[side]!));
}

/**
 * Permissions cross when they change, so those of a filesystem that has none do not spread. Where
 * both sides have changed them, the user's stand.
 */
export function modeFor(it: Case, from: Side): number | undefined {
  const [source, target] = [it.now[from], it.now[other(from)]];
  if (!isFile(source) && !isFolder(source)) return undefined;
  if (!isFile(source) || !isFile(target)) return modeOf(source!);
  const crosses = hasNewMode(it, from) && (from === "host" || !hasNewMode(it, "host"));
  return modeOf(crosses ? source! : target!);
}
