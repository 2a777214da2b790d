/** What the agent has changed in a cover, and what becomes of that when the cover goes. */

import { join } from "node:path";
import { type Assignment, lineOf } from "./stand_in/assignments.ts";
import { proposals, withAssignments } from "./stand_in/stand_in.ts";
import { type Change, changesBetween, digestOf, fileOf, textOf } from "./store/contents.ts";
import { treeStamp } from "./store/stamps.ts";
import { type Cover, coverAt } from "./store/state.ts";
import type { Store } from "./store/store.ts";

export async function proposalsIn(store: Store, cover: Cover): Promise<Assignment[]> {
  if (!cover.variables) return [];
  const [base, own] = await Promise.all([store.base(cover), store.own(cover)]);
  const given = { text: textOf(base.get("")), ...cover.variables, madeUp: store.state.madeUp };
  return proposals(given, textOf(own?.get("")));
}

/** For a cover that is no secret's. Nothing if it cannot be read. */
export async function changesIn(store: Store, cover: Cover): Promise<Change[] | undefined> {
  const [base, own] = await Promise.all([store.base(cover), store.own(cover)]);
  const isHidden = (name: string) =>
    cover.kind !== "aside" && coverAt(store.state, join(cover.path, name))?.kind === "secret";
  return own && changesBetween(base, own).filter(({ name }) => !isHidden(name));
}

/** Sets `cover.changes`. */
export async function noteChanges(store: Store, cover: Cover): Promise<void> {
  const stamp = treeStamp(store.ownPath(cover));
  if (stamp === cover.ownStamp) return;
  const digests = cover.kind === "secret"
    ? (await proposalsIn(store, cover)).map(lineOf)
    : (await changesIn(store, cover))?.map(({ name, after }) => digestOf(name, after)) ??
      ["unread"];
  cover.changes = digests.length ? digestOf(digests.join("\n")) : undefined;
  cover.ownStamp = stamp;
}

export function setLinesAside(
  store: Store,
  { path }: Pick<Cover, "path">,
  lines: readonly Assignment[],
): Cover {
  const cover = { path, form: "file" as const, variables: { hidden: [], accepted: [] } };
  return store.setAside(cover, [{ name: "", after: fileOf(withAssignments("", lines)) }]);
}

/** What waited in it goes on waiting. */
export async function release(store: Store, cover: Cover): Promise<void> {
  const lines = await proposalsIn(store, cover);
  const changes = cover.kind === "secret" ? [] : await changesIn(store, cover);
  const aside = lines.length
    ? setLinesAside(store, cover, lines)
    : changes?.length !== 0 && store.setAside(cover, changes ?? []);
  if (aside && cover.changes === cover.told) aside.told = aside.changes;
  if (aside && !changes) {
    Deno.renameSync(store.ownPath(cover), store.ownPath(aside));
  }
  store.drop(cover);
}
