/** Brings the user's changes to a file that the host runs into its cover, and doubts all others. */

import { dirname, join } from "node:path";
import { looksSecret, secretNameOf } from "../../host/likely_secrets.ts";
import { checkedOut, isAccepted } from "./search/vouching.ts";
import {
  type Change,
  changesBetween,
  type Contents,
  isSame,
  textOf,
  withChanges,
} from "./store/contents.ts";
import { readContents } from "./store/pinned.ts";
import { identityOf, infoOf, settled, treeStamp } from "./store/stamps.ts";
import { type Cover, coverAt } from "./store/state.ts";
import type { Store } from "./store/store.ts";
import { merged } from "./store/versions.ts";

export interface Circumstances {
  /** Whether whatever has been read at that path so far is the user's. */
  isUsers(path: string): boolean;
  /** Whether it may be shown though it looks like a secret. */
  isExempt(path: string): boolean;
}

/** A secret in it is replaced by its stand-in. One that has yet to be judged stays as it was. */
async function withoutSecrets(
  store: Store,
  cover: Cover,
  [base, real]: [Contents, Contents],
  { isExempt }: Circumstances,
): Promise<{ shown: Contents; isWhole: boolean }> {
  const replaced: Change[] = [];
  let isWhole = true;
  for (const [name, item] of real) {
    const path = join(cover.path, name);
    const secret = coverAt(store.state, path);
    if (secret?.kind === "secret") {
      replaced.push({ name, after: (await store.base(secret)).get("") });
    } else if (looksSecret(secretNameOf(path) ?? "", textOf(item)) && !isExempt(path)) {
      replaced.push({ name, after: base.get(name) });
      isWhole = false;
    }
  }
  return { shown: withChanges(real, replaced), isWhole };
}

async function vouchedAmong(
  { state }: Store,
  { path, isGits }: Cover,
  changes: readonly Change[],
): Promise<Change[]> {
  // A secret has a cover of its own, which answers for it.
  const open = changes.filter((it) =>
    !isAccepted(state, path, it) &&
    coverAt(state, join(path, it.name))?.kind !== "secret"
  );
  const gits = isGits ? [] : await checkedOut(state, path, open);
  return changes.filter((it) => !open.includes(it) || gits.includes(it));
}

/** Where both have changed the same lines, the user's show, and the agent's version is set aside. */
async function bringIn(store: Store, cover: Cover, changes: readonly Change[]): Promise<boolean> {
  const isNew = !infoOf(store.ownPath(cover));
  const own = isNew ? new Map() : await store.own(cover);
  if (!own) return false;
  const [edits, clashes]: [Change[], Change[]] = [[], []];
  for (const { name, before, after } of changes) {
    const agents = own.get(name);
    if (isSame(agents, after)) continue;
    const isContested = agents && !isSame(agents, before);
    const both = isContested && await merged(store.folder, before, after, agents);
    if (isContested && !both) clashes.push({ name, before, after: agents });
    edits.push({ name, after: both || after });
  }
  if (clashes.length) store.setAside(cover, clashes);
  try {
    await store.changeOwn(cover, edits);
    return true;
  } catch (error) {
    // The agent has put something in the way, and that waits for review.
    if (isNew) throw error;
    return false;
  }
}

export async function flowHostRun(store: Store, cover: Cover, it: Circumstances): Promise<void> {
  const { path } = cover;
  const stamp = treeStamp(path);
  if (stamp === cover.hostStamp) return;
  const real = await readContents(path);
  if (cover.form !== "folder" && real?.size === 0) return;
  // An editor replaces a file as it saves. Whatever replaces a folder has let the agent in meanwhile.
  cover.isSealed &&= identityOf(dirname(path)) === cover.folderIdentity &&
    (cover.form !== "folder" || identityOf(path) === cover.identity);
  const isUsers = cover.keptStamp === settled(treeStamp(path)) ||
    !cover.doubted && (cover.isSealed || it.isUsers(path));
  Object.assign(cover, { hostStamp: stamp, isOpaque: !real || undefined, keptStamp: undefined });
  if (!real) return void (cover.doubted = isUsers ? undefined : [""]);

  const base = await store.base(cover);
  const { shown, isWhole } = await withoutSecrets(store, cover, [base, real], it);
  const changes = changesBetween(base, shown);
  const vouched = isUsers ? changes : await vouchedAmong(store, cover, changes);
  const doubted = changes.filter((change) => !vouched.includes(change)).map(({ name }) => name);
  cover.doubted = doubted.length ? doubted : undefined;
  if (!isWhole) cover.hostStamp = undefined;
  const isDue = vouched.length > 0 || !infoOf(store.ownPath(cover));
  if (isDue && await bringIn(store, cover, vouched)) {
    store.setBase(cover, withChanges(base, vouched));
    cover.ownStamp = undefined;
  }
}
