/** Lists of changes to a tree or an index. */

import type { Bytes } from "../../lib/bytes.ts";
import { type Change, GITLINK, modeOf, oidOf } from "../../lib/git.ts";

/** The net effect of lists of changes, one after another. */
export function compose(lists: readonly (readonly Change[])[]): Change[] {
  const net = new Map<Bytes, Change>();
  for (const change of lists.flat()) {
    net.set(change.path, { ...change, before: (net.get(change.path) ?? change).before });
  }
  return [...net.values()].filter(({ before, after }) => before !== after);
}

export function blobsOf(changes: readonly Change[]): string[] {
  return changes.flatMap(({ after }) => after && modeOf(after) !== GITLINK ? [oidOf(after)] : []);
}
