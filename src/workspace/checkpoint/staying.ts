/** Which changes since a checkpoint an undo leaves alone, unless the user names them. */

import type { Bytes } from "../../../lib/bytes.ts";
import { ifReadable, lstat } from "../../../lib/files.ts";
import { type Change, foldersAbove } from "../../../lib/git.ts";
import { JOURNAL, MARKERS } from "../copy/databases.ts";
import { committedSince } from "./committed.ts";
import type { CheckpointDiff } from "./compare.ts";
import { onHost } from "./disk.ts";
import { changedByUser } from "./history.ts";
import type { Viewer } from "./scan.ts";

export interface Staying {
  path: Bytes;
  reason: "changed" | "committed" | "history" | "unreviewed";
}

/** A database's files are sound only as a set. This names a path's set, by its main file or folder. */
function databasesIn(root: string): (path: Bytes) => Bytes {
  const known = new Map<Bytes, boolean>();
  const isDatabase = (folder: Bytes) => {
    const has = (name: string) => ifReadable(() => lstat(onHost(root, `${folder}/${name}`)));
    if (!known.has(folder)) known.set(folder, MARKERS.some((names) => names.every(has)));
    return known.get(folder);
  };
  return (path) => foldersAbove(path).find(isDatabase) ?? path.replace(JOURNAL, "");
}

/** These are to their programs what `.git` is to git. */
const historyOf = (path: Bytes): Bytes | undefined =>
  /^(.*?\/)??\.(jj|hg|sl|svn)\//s.exec(path)?.[0];

/** Splits the changes. One that goes back to a commit of the user's has that for its `before`. */
export async function sortOut(
  viewer: Viewer,
  { then, now, changes }: CheckpointDiff,
  isNamed: (path: Bytes) => boolean,
): Promise<{ going: Change[]; staying: Staying[] }> {
  const unnamed = changes.filter(({ path }) => !isNamed(path));
  const users = await changedByUser(viewer.store, then, now);
  const committed = await committedSince(viewer, Date.parse(then.takenAt), unnamed);
  const databaseOf = databasesIn(viewer.store.root);
  const databases = new Set([...users].map(databaseOf));
  // History that was only deleted comes back. Any that has been added to may hold the user's.
  const histories = new Set(changes.filter((it) => it.after).map((it) => historyOf(it.path)));
  const unreviewed = new Set(then.unreviewed);
  const reasonFor = ({ path, before }: Change): Staying["reason"] | undefined => {
    if (historyOf(path) && histories.has(historyOf(path))) return "history";
    if (databases.size && databases.has(databaseOf(path))) return "changed";
    if (committed.has(path)) return committed.get(path) ? undefined : "committed";
    return before && unreviewed.has(path) ? "unreviewed" : undefined;
  };
  const [going, staying] = [[] as Change[], [] as Staying[]];
  for (const change of changes) {
    const reason = isNamed(change.path) ? undefined : reasonFor(change);
    if (reason) staying.push({ path: change.path, reason });
    else going.push(committed.get(change.path) ?? change);
  }
  return { going, staying };
}
