/**
 * Refs of ours in the user's repository. What the agent rewinds or deletes is kept for good. What it
 * has and the host's branches do not is pinned, for as long as that is so, which also keeps what it
 * borrows from the host's `gc`.
 */

import { type Bytes, toText } from "../../../../lib/bytes.ts";
import { isOid } from "../../../../lib/git.ts";
import type { HostRepository } from "../../../git/host_repository.ts";
import { isTracking, isWork, type Items, type Move } from "./merge.ts";
import type { RefMove } from "../../../git/scripted_repository.ts";
import type { RepositoryState } from "../../../git/repository_state.ts";

export const KEPT = "refs/sandbox/kept/";
/** Inside, the host's tip of each ref that is in conflict. */
export const RIVALS = "refs/sandbox/host/";

export const RIVALS_OF_LINKED = "refs/sandbox/host-";

/** Hook runners make these for the length of a commit. */
const BACKUP = /\b(lint-staged|nano-staged|lefthook)\b|\bauto(matic)? backup\b|^autostash$/;

export const pinsOf = (id: string): string => `refs/sandbox/${id}/`;

/** Flat, and with the commit in it, so that no two names clash. */
export function nameFor(folder: string, key: Bytes, oid: string): Bytes {
  const label = key.replace(/^refs\/(heads\/)?/, "").replace(/^stash .*/, "stash");
  return `${folder}${label.replaceAll("/", "-").slice(0, 150)}-${oid.slice(0, 8)}`;
}

export function namesUnder({ refs }: RepositoryState, folder: string): string[] {
  return [...refs.keys()].filter((name) => name.startsWith(folder)).map(toText);
}

/** The updates that make `folder` hold just these. */
export function holding(
  state: RepositoryState,
  folder: string,
  tips: readonly [Bytes, string][],
): RefMove[] {
  const wanted = new Map(tips.map(([key, oid]) => [nameFor(folder, key, oid), oid]));
  return [
    ...[...state.refs].filter(([name]) => name.startsWith(folder) && !wanted.has(name))
      .map(([name, from]) => ({ name, from })),
    ...[...wanted].filter(([name]) => !state.refs.has(name))
      .map(([name, to]) => ({ name, to, isForced: true })),
  ];
}

/** All that the agent has a name for, but for what it merely tracks. */
export function ownTips({ refs, tip, stashes, unnamed }: RepositoryState): [Bytes, string][] {
  return [
    ...[...refs].filter(([name]) =>
      !isTracking(name) && !/^refs\/(sandbox\/|prefetch\/|stash$)/.test(name)
    ),
    ...stashes.map(({ oid }): [Bytes, string] => [`stash ${oid}`, oid]),
    ...unnamed.map((oid): [Bytes, string] => ["detached", oid]),
    ...tip ? [["HEAD", tip] as [Bytes, string]] : [],
  ];
}

/** The tips that these moves would leave behind. The user's own deletions are not among them. */
export async function leftBehind(
  host: HostRepository,
  moves: readonly Move[],
  agreed: Items,
  { stashes }: RepositoryState,
): Promise<RefMove[]> {
  const coming = moves.filter(({ side, key }) => side === "host" && isWork(key)).flatMap(({ to }) =>
    to ?? []
  );
  const kept: RefMove[] = [];
  for (const { side, key, from, to, joined } of moves) {
    const isBackup = key.startsWith("stash ") &&
      stashes.some((it) => it.oid === from && BACKUP.test(it.message));
    if (isBackup || joined && !joined.isLossy) continue;
    if (!from || !isOid(from) || side === "inner" && from === agreed.get(key)) continue;
    if (!isWork(key) && key !== "HEAD" && !key.startsWith("stash ")) continue;
    const isSafe = key === "HEAD"
      ? await host.reaches(from, [...coming, ...to && isOid(to) ? [to] : []])
      : to && !key.startsWith("refs/tags/") && await host.isAncestor(from, to);
    if (!isSafe) kept.push({ name: nameFor(KEPT, key, from), to: from, isForced: true });
  }
  return [...new Map(kept.map((it) => [it.name, it])).values()];
}

/** When the sandbox goes. A pin that is all that leads to its commit is kept. Gives those names. */
export async function unpin(host: HostRepository, id: string): Promise<string[]> {
  const state = await host.read();
  const refs = holding(state, pinsOf(id), []);
  const kept: RefMove[] = [];
  for (const { name, from } of refs) {
    const others = [...state.tip ? [state.tip] : [], ...kept.map(({ to }) => to!)];
    if (await host.reaches(from!, others)) continue;
    kept.push({ name: KEPT + name.slice(pinsOf(id).length), to: from, isForced: true });
  }
  await host.update(state, { refs: [...kept, ...refs], index: [], absent: [] });
  return kept.map(({ name }) => toText(name));
}
