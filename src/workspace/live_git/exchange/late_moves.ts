/** Makes moves that waited for review, when there is no longer a git folder inside to compare with. */

import { GITLINK, isOid, modeOf } from "../../../../lib/git.ts";
import type { HostRepository } from "../../../git/host_repository.ts";
import type { Held } from "./baseline.ts";
import { KEPT, leftBehind } from "./keeping.ts";
import { itemsOf, type Move, shortName } from "./merge.ts";
import { peeled } from "./new_commits.ts";
import { absentOn } from "./staging.ts";

/** Names those that the user's own work has overtaken. Nothing if git is at work, and then none is made. */
export async function moveAlone(
  host: HostRepository,
  wanted: Held["moves"],
): Promise<string[] | undefined> {
  const state = await host.read();
  if (state.operation || state.isLocked) return undefined;
  const items = itemsOf(state);
  const present = await peeled(host.git, wanted.map(({ to }) => to).filter(isOid));
  const open = wanted.filter(({ key, to }) =>
    items.get(key) !== to && (!isOid(to) || present.has(to))
  );
  const possible = open.filter(({ key, from }) =>
    items.get(key) === from && !state.inUse.includes(key)
  );
  const moves = possible.filter(({ to }) => isOid(to) || possible.some(({ key }) => key === to))
    .map((it): Move => ({ ...it, side: "host" }));
  const valueOf = (key: string) => moves.find((it) => it.key === key)?.to ?? items.get(key);
  const head = valueOf("HEAD")!;
  const tip = isOid(head) ? head : valueOf(head);
  const [changes = []] = tip && tip !== state.tip ? await host.git.changes([[state.tip, tip]]) : [];
  // `git status` would open the agent's repository at a new gitlink.
  const index = changes.filter(({ before = "", after = "" }) =>
    modeOf(after) !== GITLINK || modeOf(before) === GITLINK
  );
  const refs = moves.filter(({ key }) => key.startsWith("refs/"));
  const needless = [...state.refs].filter(([name, oid]) =>
    name.startsWith(KEPT) && refs.some(({ to }) => to === oid)
  );
  const isDone = await host.update(state, {
    refs: [
      ...await leftBehind(host, moves, items, state),
      ...needless.map(([name, from]) => ({ name, from })),
      ...refs.map((it) => ({ ...it, name: it.key })),
    ],
    head: head === state.head ? undefined : head,
    index,
    absent: absentOn(host, index),
  });
  if (!isDone) return undefined;
  for (const { key, to } of moves) if (key.startsWith("stash ")) await host.pushStash(to!, "");
  return open.filter((it) => isOid(it.to) && !possible.includes(it))
    .map(({ key, to }) => `${to.slice(0, 8)} was on ${shortName(key)}`);
}
