/** The agent's changes in covers, as `review` shows them and `accept` lets them through. */

import { basename, join } from "node:path";
import { toText } from "../../../lib/bytes.ts";
import { Failure } from "../../../lib/errors.ts";
import { makePrivateFolder } from "../../../lib/files.ts";
import { fromFolder } from "../../../lib/wording.ts";
import type { WaitingChange } from "../../sandbox/waiting_change.ts";
import { changesIn, proposalsIn } from "./own_changes.ts";
import { byName, lineOf } from "./stand_in/assignments.ts";
import { withAssignments } from "./stand_in/stand_in.ts";
import {
  type Change,
  changesBetween,
  digestOf,
  fileOf,
  isProgram,
  isSame,
  type Item,
  textOf,
  withChanges,
} from "./store/contents.ts";
import {
  MAX_COVER_BYTES,
  MAX_COVER_FILES,
  overwrite,
  readContents,
  removeEmptyFolders,
  writeItem,
} from "./store/pinned.ts";
import { infoOf } from "./store/stamps.ts";
import { type Cover, coverAt } from "./store/state.ts";
import type { Store } from "./store/store.ts";
import { diffOf, merged } from "./store/versions.ts";

/** The user's versions that an `accept` has replaced with one that was not made from them. */
export const REPLACED = "replaced";

async function hostItem(path: string): Promise<Item | undefined> {
  return infoOf(path)?.isDirectory ? undefined : (await readContents(path))?.get("");
}

function keepUsers(store: Store, path: string, item: Item): string {
  makePrivateFolder(join(store.folder, REPLACED));
  const kept = join(Deno.makeTempDirSync({ dir: join(store.folder, REPLACED) }), basename(path));
  if (item.kind === "link") Deno.symlinkSync(item.target, kept);
  else Deno.writeFileSync(kept, item.data);
  return `Your own version of ${fromFolder(store.state.project, path)} is kept in ${kept}.`;
}

/** The file keeps the permissions that the user gave it, but for whether it may be run. */
async function writeToHost(store: Store, path: string, old?: Item, item?: Item): Promise<void> {
  if (item?.kind === "file") {
    const usual = old?.kind === "file" ? old.mode : item.mode & 0o644 | 0o600;
    const mode = isProgram(item) ? usual | (usual & 0o444) >> 2 : usual & ~0o111;
    item = { ...item, mode };
  }
  store.remember("accepted", [digestOf(path, item)]);
  store.save();
  // To replace a file would take its cover off, and for a moment show the agent what lies beneath.
  const isCovered = coverAt(store.state, path)?.isSealed && old?.kind === "file";
  if (isCovered && item?.kind === "file") return await overwrite(path, item);
  if (infoOf(path)?.isDirectory) await removeEmptyFolders(path);
  await writeItem(path, item);
}

/** Makes the cover agree with its base at one name. One that is aside goes once nothing is left in it. */
async function close(store: Store, cover: Cover, { name, before, after }: Change): Promise<void> {
  if (cover.kind !== "aside") await store.changeOwn(cover, [{ name, after: before }]);
  else {
    store.setBase(cover, withChanges(await store.base(cover), [{ name, after }]));
    if ((await changesIn(store, cover))?.length === 0) store.drop(cover);
  }
  Object.assign(cover, { ownStamp: undefined, hostStamp: undefined });
}

async function waitingFile(store: Store, cover: Cover, change: Change): Promise<WaitingChange[]> {
  const path = join(cover.path, change.name);
  const users = await hostItem(path);
  if (isSame(users, change.after)) {
    if (cover.kind === "aside") await close(store, cover, change);
    return [];
  }
  const isContested = !isSame(users, change.before);
  const both = isContested && await merged(store.folder, change.before, users, change.after);
  const result = both || change.after;
  const replaced = isContested && !both ? users : undefined;
  const what = !result ? "deleted" : !users ? "new" : "changed";
  return [{
    id: digestOf(`${cover.id} ${path}`, users, result),
    paths: [path],
    title: `${fromFolder(store.state.project, path)} (${what}${
      replaced ? "; you changed it too, and this would replace your version" : ""
    })`,
    diff: () => diffOf(store.folder, users, result),
    async accept() {
      if (!isSame(await hostItem(path), users)) {
        return `${fromFolder(store.state.project, path)} has changed meanwhile, and still waits.`;
      }
      const told = replaced && keepUsers(store, path, replaced);
      await writeToHost(store, path, users, result);
      if (cover.kind === "aside") await close(store, cover, change);
      return told;
    },
    discard: () => close(store, cover, change),
  }];
}

async function waitingLines(store: Store, cover: Cover): Promise<WaitingChange[]> {
  const { path } = cover;
  const set = byName(textOf(await hostItem(path)));
  const lines = (await proposalsIn(store, cover)).filter((it) =>
    set.get(it.name)?.value !== it.value
  );
  if (!lines.length) return cover.kind === "aside" && store.drop(cover), [];
  const given = byName(textOf((await store.base(cover)).get("")));
  const isContested = (name: string) =>
    set.has(name) && set.get(name)!.value !== given.get(name)?.value;
  const oldLine = (name: string) =>
    isContested(name) ? `${name}=(your value)` : lineOf(set.get(name)!);
  const diff = lines.flatMap((it) => [
    ...set.has(it.name) ? [oldLine(it.name).replace(/^/gm, "-")] : [],
    lineOf(it).replace(/^/gm, "+"),
  ]).join("\n");
  return [{
    id: digestOf(`${cover.id} ${path} ${diff}`),
    paths: [path],
    title: `${fromFolder(store.state.project, path)} (variables)`,
    diff: () => Promise.resolve(toText(diff)),
    async accept() {
      const users = await hostItem(path);
      if (infoOf(path) && users?.kind !== "file") {
        throw new Failure(`${path} cannot be read as a file`);
      }
      const told = lines.some(({ name }) => isContested(name))
        ? keepUsers(store, path, users!)
        : undefined;
      coverAt(store.state, path)?.variables?.accepted.push(...lines.map(lineOf));
      const mode = isProgram(users) ? 0o700 : 0o600;
      await writeToHost(store, path, users, fileOf(withAssignments(textOf(users), lines), mode));
      if (cover.kind === "aside") store.drop(cover);
      return told;
    },
    async discard() {
      if (cover.kind === "aside") return store.drop(cover);
      await close(store, cover, { name: "", before: (await store.base(cover)).get("") });
    },
  }];
}

function waitingUnread(store: Store, cover: Cover): WaitingChange {
  const own = store.ownPath(cover);
  const why = `It cannot be read, or holds more than ${MAX_COVER_FILES} files or ${
    MAX_COVER_BYTES / 2 ** 20
  } MiB. To keep it, copy it from ${own}.`;
  return {
    id: digestOf(`${cover.id} unread`),
    paths: [cover.path],
    title: `${fromFolder(store.state.project, cover.path)} (cannot be shown)`,
    diff: () => Promise.resolve(why),
    accept: () =>
      Promise.resolve(`${fromFolder(store.state.project, cover.path)} still waits. ${why}`),
    async discard() {
      if (cover.kind === "aside") return store.drop(cover);
      await store.emptyOwn(cover);
      await store.changeOwn(cover, changesBetween(new Map(), await store.base(cover)));
      Object.assign(cover, { ownStamp: undefined, hostStamp: undefined });
    },
  };
}

/** The store must stay open while they are used. */
export async function waitingInCovers(store: Store): Promise<WaitingChange[]> {
  const waiting: WaitingChange[] = [];
  for (const cover of store.state.covers.toSorted((a, b) => a.path < b.path ? -1 : 1)) {
    if (cover.variables) waiting.push(...await waitingLines(store, cover));
    if (cover.variables || cover.kind === "secret" || cover.isOpaque) continue;
    const changes = await changesIn(store, cover);
    if (!changes) waiting.push(waitingUnread(store, cover));
    else if (!changes.length && cover.kind === "aside") store.drop(cover);
    for (const change of changes ?? []) waiting.push(...await waitingFile(store, cover, change));
  }
  return waiting;
}
