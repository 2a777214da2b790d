/** Git obeys the config and runs the hooks of any folder with a `HEAD`, whatever it is called. */

import type { Changes } from "./changes.ts";
import { nameOf, parentOf, pathIn, SIDES } from "./end.ts";
import { isFolder } from "./signature.ts";

const PART = /(?<=^|\/)((config|config\.worktree|commondir|hooks)$|hooks\/[^/]+$(?<!\.sample))/i;

const isHead = (name: string): boolean => name.toUpperCase() === "HEAD";

function hasHead(changes: Changes, folder: string): boolean {
  return changes.namesIn(folder).filter(isHead).map((name) => changes.now(pathIn(folder, name)))
    .some((now) => SIDES.some((side) => now[side] && !isFolder(now[side])));
}

function hostHasPart(changes: Changes, folder: string): boolean {
  const inside = (it: string) => changes.namesIn(it).map((name) => pathIn(it, name));
  return inside(folder).filter((it) => PART.test(nameOf(it)))
    .flatMap((it) => nameOf(it).toLowerCase() === "hooks" ? [it, ...inside(it)] : [it])
    .some((it) => PART.test(it) && changes.now(it).host && !isFolder(changes.now(it).host));
}

/** Whichever comes last waits: a config or a hook beside a `HEAD`, or a new `HEAD` beside one of them. */
export function armsRepository(changes: Changes, path: string): boolean {
  const { host, copy } = changes.now(path);
  if (isFolder(copy)) return false;
  if (isHead(nameOf(path))) {
    return (!host || isFolder(host)) && hostHasPart(changes, parentOf(path));
  }
  const part = PART.exec(path);
  return !!part && hasHead(changes, path.slice(0, Math.max(part.index - 1, 0)));
}
