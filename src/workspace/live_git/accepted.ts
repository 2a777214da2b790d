/** The versions of host-run files that the user has let through, or has written themselves. */

import { createHash } from "node:crypto";
import { join } from "node:path";
import { encode, fromByteString, toText } from "../../../lib/bytes.ts";
import { isWithin } from "../../../lib/files.ts";
import {
  type Change,
  type Entry,
  type Git,
  GITLINK,
  LINK,
  modeOf,
  oidOf,
} from "../../../lib/git.ts";
import { readStored, writeStored } from "../../../lib/stored.ts";
import { readBlobs } from "../../git/blobs.ts";
import type { Sandbox, Slot } from "../../sandbox/sandbox.ts";
import { classifierOf } from "../covers/kinds.ts";
import { isStoredAs } from "../covers/search/git_index.ts";
import { Views } from "../covers/search/views.ts";
import { GUARDS } from "../covers/slices.ts";
import { digestOf, isProgram, type Item } from "../covers/store/contents.ts";
import { MAX_COVER_BYTES, readContents } from "../covers/store/pinned.ts";
import { infoOf } from "../covers/store/stamps.ts";
import { readState } from "../covers/store/state.ts";
import { Store } from "../covers/store/store.ts";
import { coverOver, usersVersions } from "../covers/users_word.ts";
import { versionOf } from "./exchange/users_versions.ts";
import * as v from "valibot";

const FORMAT = {
  version: 1,
  shape: v.object({ digests: v.array(v.string()) }),
  remedy: "Delete it, and run `sandbox review` again.",
};

const PROGRAM = "100755";

export const acceptedFile = (slot: Slot): string => slot.path("git/accepted.json");

const readAccepted = (slot: Slot): string[] =>
  readStored(acceptedFile(slot), FORMAT)?.digests ?? [];

export function digestOfVersion(worktree: string, change: Change): string {
  return createHash("sha256").update(`${worktree}\0${versionOf(change)}`).digest("hex").slice(
    0,
    32,
  );
}

export function rememberAccepted(slot: Slot, digests: readonly string[]): void {
  writeStored(acceptedFile(slot), FORMAT, { digests: [...readAccepted(slot), ...digests] });
}

/** What each of `entries` holds. Left out are gitlinks, and what is larger than any cover. */
export async function itemsOf(git: Git, entries: readonly Entry[]): Promise<Map<Entry, Item>> {
  const files = entries.filter((it) => modeOf(it) !== GITLINK);
  const blobs = await readBlobs(git, files.map(oidOf), MAX_COVER_BYTES);
  return new Map(
    files.filter((it) => blobs.has(oidOf(it))).map((entry): [Entry, Item] => {
      const [data, mode] = [blobs.get(oidOf(entry))!, modeOf(entry)];
      return mode === LINK ? [entry, { kind: "link", target: toText(data) }] : [entry, {
        kind: "file",
        data: fromByteString(data),
        mode: mode === PROGRAM ? 0o755 : 0o644,
      }];
    }),
  );
}

/** Whether `git add` of that file, or of its absence, would make this change. */
export function comesFrom({ before, after }: Change, item?: Item): boolean {
  if (!after || !item) return !after && !item;
  const isMadeProgram = modeOf(after) === PROGRAM && modeOf(before ?? "") !== PROGRAM;
  return item.kind === "link"
    ? modeOf(after) === LINK && isStoredAs(encode(item.target), [oidOf(after)])
    : modeOf(after) !== LINK && (!isMadeProgram || isProgram(item)) &&
      isStoredAs(item.data, [oidOf(after)]);
}

/** Those of the changes in the repository at `worktree` for which the user's word is lacking. */
export async function notAccepted(
  sandbox: Sandbox,
  worktree: string,
  git: Git,
  changes: readonly Change[],
): Promise<Change[]> {
  const { slot, record: { project } } = sandbox;
  if (!changes.length) return [];
  const accepted = new Set(readAccepted(slot));
  const open = changes.filter((it) => !accepted.has(digestOfVersion(worktree, it)));
  if (!open.length || !readState(slot)) return open;
  const items = await itemsOf(git, open.flatMap(({ after }) => after ?? []));
  using store = await Store.open(slot, project);
  const [views, usersVersion] = [new Views(sandbox), usersVersions(store)];
  const [guarded, classify] = [sandbox.read(GUARDS).paths, classifierOf(sandbox, worktree)];
  const isUsers = async (change: Change) => {
    const path = join(worktree, toText(change.path));
    const item = items.get(change.after ?? "");
    if (item && store.state.accepted.includes(digestOf(path, item))) return true;
    const cover = coverOver(store, path);
    if (cover && !cover.isOpaque) return comesFrom(change, await usersVersion(cover, path));
    if (!infoOf(path)) return !change.after;
    // Nothing of these kinds comes back from a filtered copy unreviewed.
    const isOutOfReach = views.isWritable(path)
      ? guarded.some((it) => isWithin(path, it))
      : ["host-run", "config"].includes(classify(toText(change.path)));
    return isOutOfReach && !!change.after && !infoOf(path)?.isDirectory &&
      comesFrom(change, (await readContents(path))?.get(""));
  };
  const left: Change[] = [];
  for (const change of open) if (!await isUsers(change)) left.push(change);
  return left;
}
