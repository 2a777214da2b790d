/** What is left of the covers once their sandbox has gone: only what waits for the user. */

import { join } from "node:path";
import { list, lstat, remove } from "../../../lib/files.ts";
import { progress } from "../../../lib/report.ts";
import type { Host } from "../../host/user.ts";
import type { Spare } from "../../sandbox/feature.ts";
import { type Sandbox, Slot } from "../../sandbox/sandbox.ts";
import { release } from "./own_changes.ts";
import { isAtRest } from "./store/marks.ts";
import { coversOf, type CoverState, readState, storeOf } from "./store/state.ts";
import { Store } from "./store/store.ts";
import { REPLACED } from "./waiting.ts";

/** A secret that has moved must stay hidden in the next sandbox, whose search might not find it. */
const isNeeded = (slot: Slot, state?: CoverState): boolean =>
  !!state?.covers.length || !!lstat(join(storeOf(slot), REPLACED));

/** For the store of a sandbox that has been removed. */
export function removeIfDone(store: Store): void {
  if (!isNeeded(store.slot, store.state)) store.erase();
}

export async function retireCovers(sandbox: Sandbox, purge: boolean): Promise<void> {
  const { slot, record: { project } } = sandbox;
  if (!readState(slot)) return remove(storeOf(slot));
  using store = await Store.open(slot, project);
  // If its end could not be looked into, the next sandbox must do that.
  if (!isAtRest(slot) && !purge && await sandbox.hasProject()) return;
  for (const cover of [...coversOf(store.state, "host-run"), ...coversOf(store.state, "secret")]) {
    if (cover.kind === "secret" && cover.hasMoved && lstat(cover.path)) cover.told = undefined;
    else await release(store, cover);
  }
  if (purge) {
    coversOf(store.state, "aside").forEach((it) => store.drop(it));
    remove(join(store.folder, REPLACED));
  }
  store.sweep(() => false);
  remove(join(store.folder, "marks"));
  store.state.rules = undefined;
  if (coversOf(store.state, "aside").length) {
    progress(`Changes of the agent's still wait. \`${sandbox.command("review")}\` shows them.`);
  }
  removeIfDone(store);
}

/** Those that a failed start has left, or in which nothing waits any more. */
export function spareStores(host: Host, staying: readonly Sandbox[]): Spare[] {
  return list(join(host.stateDir, "covers")).map((id) => new Slot(host, id))
    .filter((slot) => !staying.some((it) => it.slot.id === slot.id) && !lstat(slot.folder))
    .filter((slot) => !readState(slot)?.covers.some((it) => it.changes || it.hasMoved))
    .map((slot) => ({
      what: `the covers of the removed sandbox ${slot.id}`,
      remove: () => Promise.resolve(remove(storeOf(slot))),
    }));
}
