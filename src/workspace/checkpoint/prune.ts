/**
 * Removes old checkpoints, in a process of its own. What is still needed is packed anew without the
 * store's lock, which is held only to swap that for the old content. So no start waits for it.
 */

import { list, makePrivateFolder, remove } from "../../../lib/files.ts";
import { tryLock } from "../../../lib/lock.ts";
import { start, which } from "../../../lib/process.ts";
import { selfCommand } from "../../../lib/self.ts";
import { join } from "node:path";
import { lastRunOf } from "./history.ts";
import { linkName } from "./large.ts";
import { readCache } from "./scan.ts";
import type { Store } from "./store.ts";

/** Some are let gather, since each pruning writes the store's content again. */
const [KEPT, MOST] = [20, 30];
/** Each packs what the checkpoints taken during the last one need. */
const ROUNDS = 10;

export function pruneInBackground(store: Store): void {
  if (store.ids().length <= MOST) return;
  const argv = [...which("nice") ? ["nice"] : [], ...selfCommand(), "__prune"];
  const quiet = { stdin: "null", stdout: "null", stderr: "null" } as const;
  start([...argv, store.key, store.root], { ...quiet, cwd: "/", detached: true }).unref();
}

/** Under the store's lock. */
async function dropOldRecords(store: Store): Promise<void> {
  const last = await lastRunOf(store, () => Promise.resolve(false));
  const needed = [last?.id, ...store.openIds()];
  for (const id of store.ids().slice(KEPT)) {
    if (!needed.includes(id)) remove(store.path(`${id}.json`));
  }
}

/** Under the store's lock. */
function statesIn(store: Store) {
  return [readCache(store), ...store.all().flatMap((it) => [it, it.end])]
    .filter((it) => it !== undefined);
}

/** Under the store's lock. The new packs go in first, so that a kill at any point loses nothing. */
async function swap(store: Store, packs: string, trash: string): Promise<void> {
  const fresh = list(packs).map((name) => `git/objects/pack/${name}`);
  const linked = await Promise.all(statesIn(store).flatMap(({ large }) => large).map(linkName));
  const needed = new Set([...fresh, ...linked, "git/objects/pack", "git/objects/info"]);
  makePrivateFolder(store.path("git/objects/pack"));
  // Git finds a pack by its index, so that comes last and goes first.
  for (const name of list(packs).reverse()) {
    Deno.renameSync(join(packs, name), store.path(`git/objects/pack/${name}`));
  }
  const old = ["git/objects/pack", "git/objects", "git/refs", "large"]
    .flatMap((folder) => list(store.path(folder)).map((name) => `${folder}/${name}`))
    .filter((name) => !needed.has(name));
  old.forEach((name, index) => Deno.renameSync(store.path(name), join(trash, `${index}`)));
}

export async function prune(store: Store): Promise<void> {
  using alone = tryLock(store.path("prune.lock"));
  if (!alone) return;
  const [packs, trash] = [store.path("prune/packs"), store.path("prune/trash")];
  remove(store.path("prune"));
  [packs, trash].forEach(makePrivateFolder);
  let packed = new Set<string>();
  for (let round = 0; round < ROUNDS; round++) {
    let missing: Set<string>;
    {
      using _ = await store.lock();
      if (round === 0) await dropOldRecords(store);
      missing = new Set(statesIn(store).map(({ tree }) => tree)).difference(packed);
      if (!missing.size) {
        await swap(store, packs, trash);
        break;
      }
    }
    const trees = [...missing, ...[...packed].map((tree) => `^${tree}`), ""].join("\n");
    await store.git.run(["pack-objects", "--revs", "-q", "--window=0", join(packs, "pack")], trees);
    packed = packed.union(missing);
  }
  remove(store.path("prune"));
}
