/** For git: whose a version of a file is. The working tree cannot say, since the agent writes there too. */

import { join, relative } from "node:path";
import { ancestry } from "../../../lib/files.ts";
import { changesIn } from "./own_changes.ts";
import type { Contents, Item } from "./store/contents.ts";
import { type Cover, coverAt } from "./store/state.ts";
import type { Store } from "./store/store.ts";

/** The cover of the host-run file or folder that `path` is, or is in. */
export function coverOver({ state }: Store, path: string): Cover | undefined {
  return ancestry(path).map((it) => coverAt(state, it)).find((it) => it?.kind === "host-run");
}

/** Gives a function for the user's own version of a path in a cover. It reads each cover once. */
export function usersVersions(
  store: Store,
): (cover: Cover, path: string) => Promise<Item | undefined> {
  const bases = new Map<Cover, Promise<Contents>>();
  return async (cover, path) =>
    (await bases.getOrInsertComputed(cover, () => store.base(cover))).get(
      relative(cover.path, path),
    );
}

/** The agent's versions that `review` shows as files. A deletion has no item. */
export async function waitingVersions(store: Store): Promise<{ path: string; item?: Item }[]> {
  const versions = [];
  for (const cover of store.state.covers.filter((it) => it.changes && !it.variables)) {
    const changes = cover.kind === "secret" ? [] : await changesIn(store, cover) ?? [];
    versions.push(...changes.map((it) => ({ path: join(cover.path, it.name), item: it.after })));
  }
  return versions;
}
