/** Asks the user about new files, and says once what is hidden and what waits. */

import { join } from "node:path";
import { canAsk, confirm } from "../../../lib/ask.ts";
import { harmless } from "../../../lib/errors.ts";
import { progress, warn } from "../../../lib/report.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { doubtedPaths, moveDoubtedAside } from "./new_files.ts";
import { changesIn } from "./own_changes.ts";
import { refresh } from "./refresh.ts";
import { settled, treeStamp } from "./store/stamps.ts";
import { type Cover, isNewlyHidden, isUntold, readState } from "./store/state.ts";
import { Store } from "./store/store.ts";
import { namedAlready } from "./told.ts";

const named = ({ record }: Sandbox, paths: readonly string[]): string =>
  some([...new Set(paths)].sort().map((it) => fromFolder(record.project, it)));

/** Only what was there when the question was put is kept. */
async function askToKeep(sandbox: Sandbox): Promise<void> {
  const state = readState(sandbox.slot)!;
  const paths = doubtedPaths(state);
  const stamps = new Map(
    state.covers.filter(({ doubted }) => doubted).map((it) => [it.id, settled(treeStamp(it.path))]),
  );
  const them = paths.length > 1 ? "them" : "it";
  const isKept = await confirm(
    `${named(sandbox, paths)} came or changed while the agent ran, and tools on this machine ` +
      `may run ${them} unasked. Keep ${them}? If not, you can review ${them} first.`,
  ).catch(harmless("no answer is a no"));
  if (!isKept) return;
  {
    using store = await Store.open(sandbox.slot, sandbox.record.project);
    for (const cover of store.state.covers.filter(({ id }) => stamps.has(id))) {
      Object.assign(cover, { keptStamp: stamps.get(cover.id), hostStamp: undefined });
    }
  }
  await refresh(sandbox);
}

/** The caller has claimed the question. */
export async function settleNewFiles(sandbox: Sandbox, mayAsk = canAsk()): Promise<void> {
  const hasDoubts = () => readState(sandbox.slot)?.covers.some(({ doubted }) => doubted);
  if (mayAsk && !sandbox.record.ownerPid && hasDoubts()) await askToKeep(sandbox);
  if (!hasDoubts() || !await sandbox.hasProject()) return;
  using store = await Store.open(sandbox.slot, sandbox.record.project);
  await moveDoubtedAside(store);
}

export async function changedPaths(store: Store, covers: readonly Cover[]): Promise<string[]> {
  const paths = [];
  for (const cover of covers) {
    const changes = cover.form === "folder" ? await changesIn(store, cover) : undefined;
    paths.push(...changes?.map(({ name }) => join(cover.path, name)) ?? [cover.path]);
  }
  return paths;
}

export async function tellNews(sandbox: Sandbox): Promise<void> {
  using store = await Store.open(sandbox.slot, sandbox.record.project);
  const { covers, unlisted } = store.state;
  const hidden = covers.filter(isNewlyHidden);
  const { moved = [], changed = [] } = Object.groupBy(
    covers.filter(isUntold),
    ({ wasMoved }) => wasMoved ? "moved" : "changed",
  );
  const closed = unlisted.now.filter((it) => !unlisted.told.includes(it));
  const review = `Run \`${sandbox.command("review")}\``;
  if (hidden.length) {
    progress(`Hidden from the agent: ${named(sandbox, hidden.map(({ path }) => path))}`);
  }
  if (closed.length) {
    warn(`${named(sandbox, closed)} cannot be listed, so nothing in it is hidden or covered.`);
  }
  const edits = (await changedPaths(store, changed)).filter((path) => !namedAlready.has(path));
  const gone = await changedPaths(store, moved);
  const them = (paths: string[]) => new Set(paths).size > 1 ? "them" : "it";
  if (edits.length) {
    warn(`the agent changed ${named(sandbox, edits)}. ${review} to see ${them(edits)}.`);
  }
  if (gone.length) {
    warn(
      `moved aside ${named(sandbox, gone)}, which came or changed while the agent ran, and which ` +
        `tools on this machine may run unasked. ${review} to see ${them(gone)} and get ${
          them(gone)
        } back.`,
    );
  }
  for (const cover of covers) cover.told = cover.changes ?? "";
  unlisted.told = unlisted.now;
}
