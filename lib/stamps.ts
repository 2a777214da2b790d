/**
 * What was seen of a file, to tell later whether it has changed. Comparing its time with another
 * file's would not tell: that one may be rewritten for any reason, and a file can be put back.
 */

import { changeTime, ifReadable } from "./files.ts";

/** By path. */
export type Stamps = Record<string, string>;

/** File times come from a clock that lags by up to a tick. */
const TICK_MS = 12;

/**
 * With `since`, when the caller began to read the file. If it has changed after that, what was read
 * is in doubt, and the stamp matches no later one.
 */
export function stampOf(path: string, since?: number): string {
  const info = ifReadable(() => Deno.lstatSync(path));
  if (!info) return "absent";
  const changed = changeTime(info);
  const isInDoubt = since !== undefined && changed >= since - TICK_MS &&
    changed < Date.now() + 1000;
  return isInDoubt ? "in doubt" : [info.ino, info.size, Number(info.mtime), changed].join(" ");
}

export function stampsOf(paths: readonly string[], since: number): Stamps {
  return Object.fromEntries(paths.map((path) => [path, stampOf(path, since)]));
}

export function isAsSeen(stamps: Stamps): boolean {
  return Object.entries(stamps).every(([path, stamp]) => stampOf(path) === stamp);
}
