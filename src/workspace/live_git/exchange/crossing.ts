/** Brings the agent's new objects to the host, and works out all that a pass will write. */

import { type Bytes, toText } from "../../../../lib/bytes.ts";
import { Failure, harmless } from "../../../../lib/errors.ts";
import { some } from "../../../../lib/wording.ts";
import type { HostRepository } from "../../../git/host_repository.ts";
import { holding, leftBehind, ownTips, pinsOf, RIVALS, RIVALS_OF_LINKED } from "./keeping.ts";
import type { Baseline, Held } from "./baseline.ts";
import {
  type Items,
  itemsOf,
  type Joined,
  type Merge,
  merge,
  shortName,
  type SideName,
} from "./merge.ts";
import type { ObjectTypes } from "../../../git/quarantine.ts";
import { blobsOf } from "../../../git/changes.ts";
import { isOid } from "../../../../lib/git.ts";
import { Gate, type TipVerdict } from "./gate.ts";
import { heldOf, keysToDiscard, refusals, unstagedSecrets, withholding } from "./holds.ts";
import { take, tipsOf } from "./objects.ts";
import type { Pair } from "./pair.ts";
import type { RefMove } from "../../../git/scripted_repository.ts";
import { planStaging, type Staging } from "./staging.ts";
import type { RepositoryState } from "../../../git/repository_state.ts";
import { joinBranch } from "./join.ts";
import { ownedBy } from "./linked.ts";

const MAX_NEW_REFS = 10_000;
const WITHHELD = "is not staged on this machine, whose git would open the agent's repository there";

export interface Crossing extends Merge {
  states: Record<SideName, RepositoryState>;
  /** With what the two sides have come to have in common by themselves. */
  agreed: Items;
  staging: Staging;
  /** Whether the sandbox's index cannot be compared, and gets the host's whole. */
  replacesIndex: boolean;
  /** Those under `refs/sandbox/`. */
  ownRefs: Record<SideName, RefMove[]>;
  refused: string[];
  held?: Held;
  /** Whether it waits for a git command that holds an index's lock. */
  isLockedOut: boolean;
}

/** What the user has decided. */
export interface Choices {
  /** For refs in conflict, the side that wins. */
  chosen?: ReadonlyMap<Bytes, SideName>;
  /** The paths at which what waits for review is dropped. */
  discarded?: ReadonlySet<Bytes>;
}

const NO_STAGING: Staging = { host: [], inner: [], withheld: [] };

function settle(baseline: Baseline, states: Crossing["states"]): Items {
  const [outside, inside] = [itemsOf(states.host), itemsOf(states.inner)];
  return new Map([
    ...baseline.items.filter(([key]) => outside.has(key) || inside.has(key)),
    ...[...outside].filter(([key, value]) => inside.get(key) === value),
  ]);
}

/** What the agent has a name for, and the host does not have under that name. */
function newTips({ host, inner }: Crossing["states"], agreed: Items): [Bytes, string][] {
  const tracked = [...inner.upstreams.values()].map((it) =>
    `refs/remotes/${it.replace(" refs/heads", "")}`
  )
    .filter((name) => inner.refs.has(name) && !host.refs.has(name))
    .map((name): [Bytes, string] => [name, inner.refs.get(name)!]);
  const isNew = (key: Bytes, oid: string) =>
    agreed.get(key) !== oid && (key !== "HEAD" || agreed.get(inner.head) !== oid);
  // A hostile report may give a detached HEAD that is not its tip.
  const detached: [Bytes, string][] = isOid(inner.head) && inner.head !== inner.tip
    ? [["HEAD", inner.head]]
    : [];
  const tips = [...ownTips(inner), ...tracked, ...detached].filter(([key, oid]) => isNew(key, oid));
  if (tips.length <= MAX_NEW_REFS) return tips;
  throw new Failure(
    `the sandbox has changed more than ${MAX_NEW_REFS} refs`,
    "Delete some of them inside.",
  );
}

async function takeNew(
  pair: Pair,
  host: HostRepository,
  baseline: Baseline,
  states: Crossing["states"],
  tips: readonly [Bytes, string][],
): Promise<string[]> {
  const known = tipsOf(states.host);
  const had = new Set(
    blobsOf([states.host.index, baseline.index].flatMap((it) => it?.staged ?? [])),
  );
  const blobs = blobsOf(states.inner.index?.staged ?? []).filter((oid) => !had.has(oid));
  const wanted: ObjectTypes = new Map(blobs.map((oid) => [oid, "blob"]));
  const pins = [...states.host.refs].filter(([name]) => name.startsWith(pinsOf(pair.id)));
  const pinned = new Set(pins.map(([, oid]) => oid));
  for (const [key, oid] of tips) {
    if (/^(HEAD$|refs\/(heads|remotes)\/|stash )/.test(key)) wanted.set(oid, "commit");
    else if (!wanted.has(oid) && !pinned.has(oid)) wanted.set(oid, "any");
  }
  await take(pair, host, wanted, known);
  const named = [
    ...tips.filter(([key]) => key !== "HEAD" || !states.inner.head.startsWith("refs/")),
    ...blobs.map((oid) => ["what is staged", oid]),
  ];
  const { refused } = pair.memory;
  const stayed = named.filter(([, oid]) => refused.has(oid!));
  return [...new Set(stayed.map(([key, oid]) => `${shortName(key!)}: ${refused.get(oid!)}`))];
}

/** HEAD on a branch that is barred is held with it, and is free once that is discarded. */
function barredKeys(verdicts: readonly TipVerdict[], { head }: RepositoryState): Set<Bytes> {
  const keys = new Set(verdicts.map(({ key }) => key));
  if (keys.has(head)) keys.delete("HEAD");
  return keys;
}

export async function planCrossing(
  pair: Pair,
  host: HostRepository,
  baseline: Baseline,
  states: Crossing["states"],
  { chosen = new Map(), discarded = new Set() }: Choices,
  /** Keeps HEAD and the index as they are on both sides. */
  hold = false,
): Promise<Crossing> {
  const agreed = settle(baseline, states);
  const isOwned = ownedBy(pair, baseline, states);
  const tips = newTips(states, agreed).filter(([key]) => isOwned(key));
  const joins = new Map<Bytes, Promise<Joined | undefined>>();
  const refused = await takeNew(pair, host, baseline, states, tips);
  const gate = new Gate(pair, host, states);
  const verdicts = await gate.judgeTips(
    tips.filter(([, oid]) => !pair.memory.refused.has(oid)),
    agreed,
  );
  const harmful = new Set(verdicts.filter((it) => it.harmful.length).map(({ oid }) => oid));
  const isRefused = (oid: string) => pair.memory.refused.has(oid);
  const dropped = keysToDiscard(verdicts, discarded, states);
  const input = {
    agreed,
    states,
    chosen: new Map([...chosen, ...dropped.map((key) => [key, "host"] as const)]),
    barred: barredKeys(verdicts, states.inner),
    remotes: host.remotes,
    foldsCase: host.foldsCase,
    refused: new Set(pair.memory.refused.keys()),
    isAncestor: (older: string, newer: string) => host.isAncestor(older, newer),
    isOwned,
    join: (ref: Bytes) =>
      joins.getOrInsertComputed(
        ref,
        () =>
          joinBranch(pair, host, states, ref, agreed.get(ref)).catch(
            harmless("it stays a conflict"),
          ),
      ),
  };
  const [outside, inside] = [states.host.index, states.inner.index];
  const touches = (side: SideName, { moves }: Merge) =>
    moves.some((it) => it.side === side && ["HEAD", states[side].head].includes(it.key));

  let merged = await merge(input, hold || blobsOf(inside?.staged ?? []).some(isRefused));
  let staging = merged.isHeld || host.isBare || !outside ? NO_STAGING : inside && baseline.index &&
    await planStaging(
      pair,
      host,
      [baseline.index, outside, inside],
      merged.moves.find(({ key }) => key === states.inner.head)?.joined?.winner ??
        (touches("host", merged) ? "inner" : "host"),
    );
  const own = [...inside?.staged ?? [], ...verdicts.flatMap(({ unreviewed }) => unreviewed)];
  const entries = await gate.judgeEntries(staging?.host ?? [], new Set(own.map((it) => it.path)));
  staging &&= withholding(staging, entries, discarded);
  const isLockedOut = (["host", "inner"] as const).some((side) =>
    states[side].isLocked &&
    (touches(side, merged) || staging?.[side].length || side === "inner" && !staging)
  );
  if (isLockedOut) [merged, staging] = [await merge(input, true), NO_STAGING];

  const { moves, conflicts } = merged;
  const isCrossing = new Set(
    moves.map(({ key, side, from, to }) => `${key} ${side === "host" ? to : from}`),
  );
  const pins = tips.filter(([key, oid]) =>
    key !== "HEAD" && !key.startsWith("refs/remotes/") && !isCrossing.has(`${key} ${oid}`)
  );
  // What the agent builds on, should the host let go of it while nobody looks.
  const base = (merged.isHeld || !touches("inner", merged) ? states.inner : states.host).tip;
  const isNeeded = baseline.hasCrossed || moves.length > 0 || tips.length > 0;
  if (base && isNeeded && await host.has(base)) pins.push(["HEAD", base]);
  const rivals = conflicts.map((ref): [Bytes, string] => [ref, states.host.refs.get(ref)!]);
  const withheld = staging?.withheld.map(toText) ?? [];
  const isDropped = (key: Bytes) =>
    moves.some((it) => it.side === "inner" && dropped.includes(it.key) && it.key === key);
  const standing = verdicts.filter(({ key }) =>
    !isDropped(key) && !(key === "HEAD" && isDropped(states.inner.head))
  );
  const staged = entries.unreviewed.filter(({ path }) => isLockedOut || !discarded.has(path));
  const mayPin = ([, oid]: [Bytes, string]) => !isRefused(oid) && !harmful.has(oid);
  return {
    ...merged,
    held: heldOf(standing, staged, merged.stopped),
    waiting: [
      ...merged.waiting,
      ...unstagedSecrets(entries),
      ...isLockedOut ? ["a git command holds index.lock, or has left it behind"] : [],
      ...withheld.length ? [`${some(withheld)} ${WITHHELD}`] : [],
    ],
    states,
    agreed,
    staging: staging || NO_STAGING,
    replacesIndex: !staging,
    ownRefs: {
      host: [
        ...(await leftBehind(host, moves, agreed, states.host)).filter(({ to }) => !isRefused(to!)),
        ...holding(states.host, pinsOf(pair.id), pins.filter(mayPin)),
      ],
      inner: holding(states.inner, pair.linked ? `${RIVALS_OF_LINKED}${pair.id}/` : RIVALS, rivals),
    },
    refused: [...refused, ...refusals(verdicts)],
    isLockedOut,
  };
}
