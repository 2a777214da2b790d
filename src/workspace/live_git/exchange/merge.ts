/**
 * Decides what crosses. Refs, HEAD, upstreams and stashes are all items with a key and a value. One
 * that a side has changed since the two last agreed goes to the other.
 */

import { type Bytes, toText } from "../../../../lib/bytes.ts";
import { foldersAbove } from "../../../../lib/git.ts";
import type { RepositoryState } from "../../../git/repository_state.ts";

export type SideName = "host" | "inner";
export type Items = Map<Bytes, Bytes>;

/** The agent's commits, laid on the user's. */
export interface Joined {
  tip: string;
  /** Whose version counts for the paths that both have changed. */
  winner: SideName;
  /** Whether a version of the agent's is in none of the new commits. */
  isLossy: boolean;
}

export interface Move {
  /** The side that is changed. */
  side: SideName;
  key: Bytes;
  from?: Bytes;
  to?: Bytes;
  /** Set where the agent's commits were laid on the user's. The host takes the result in the next pass. */
  joined?: Joined & { onto: string };
}

export const isWork = (key: Bytes): boolean => /^refs\/(heads|tags|notes)\//.test(key);
export const isTracking = (key: Bytes): boolean => key.startsWith("refs/remotes/");
export const shortName = (key: Bytes): string => toText(key.replace(/^refs\/(heads\/)?/, ""));

export function itemsOf({ head, refs, upstreams, stashes }: RepositoryState): Items {
  return new Map([
    ...[...refs].filter(([name]) => isWork(name) || isTracking(name)),
    ["HEAD", head],
    ...[...upstreams].map(([branch, to]) => [`upstream ${branch}`, to] as const),
    ...stashes.toReversed().map(({ oid }) => [`stash ${oid}`, oid] as const),
  ]);
}

export interface MergeInput {
  agreed: Items;
  states: Record<SideName, RepositoryState>;
  /** The host's. An upstream may name no other, or it could be a path or a program. */
  remotes: ReadonlySet<Bytes>;
  foldsCase: boolean;
  /** Objects that the host did not take. */
  refused: ReadonlySet<string>;
  /** The keys whose values inside may not cross, for what their commits change. */
  barred: ReadonlySet<Bytes>;
  /** The user's word on conflicts, and on what they discard. */
  chosen: ReadonlyMap<Bytes, SideName>;
  isAncestor(older: string, newer: string): Promise<boolean>;
  isOwned(key: Bytes): boolean;
  join(ref: Bytes): Promise<Joined | undefined>;
}

export interface Merge {
  moves: Move[];
  conflicts: Bytes[];
  /** What would go to the host, if nothing were barred. */
  stopped: Move[];
  /** Why something stays on its side for now. */
  waiting: string[];
  /** Whether HEAD and the index stay as they are on both sides. */
  isHeld: boolean;
}

const OTHER = { host: "inner", inner: "host" } as const;
const WHERE = { host: "on this machine", inner: "in the sandbox" };

/** Where both have changed it. Nothing for a conflict. */
async function winnerOfBoth(
  key: Bytes,
  [base, host, inner]: (Bytes | undefined)[],
  { isAncestor, refused }: MergeInput,
): Promise<SideName | undefined> {
  if (!isWork(key) || !inner) return "host";
  if (!host) return "inner";
  if (key.startsWith("refs/tags/") || refused.has(inner)) return undefined;
  // A tip that the other contains has been merged, unless its side went back to it on purpose.
  const isMerged = async (one: string, other: string) =>
    await isAncestor(one, other) && !(base && await isAncestor(one, base));
  return await isMerged(host, inner) ? "inner" : await isMerged(inner, host) ? "host" : undefined;
}

/** The agent does not get to say where the user's remotes stand, but a new branch needs its own. */
function mayReachHost({ key, from, to }: Move, input: MergeInput): boolean {
  const { remotes, refused, states: { inner }, agreed } = input;
  if (to && refused.has(to)) return false;
  if (key.startsWith("upstream ")) {
    const isOfBranch = inner.refs.has(key.replace("upstream ", "refs/heads/"));
    const [remote = "", merged = ""] = to?.split(" ") ?? [];
    // Else `git pull` could be led to a pin, and so to commits that wait for review.
    const isLocal = remote === "." && (isWork(merged) || isTracking(merged));
    return !to || isOfBranch && (isLocal || remotes.has(remote));
  }
  return !isTracking(key) || !from && !agreed.has(key) &&
      [...inner.upstreams.values()].some((it) =>
        remotes.has(it.split(" ")[0]!) && `refs/remotes/${it.replace(" refs/heads", "")}` === key
      );
}

/** Tells whether a new ref's name is free: not a folder of another, in one, or the same but for case. */
function nameCheck(taken: readonly Bytes[], foldsCase: boolean): (name: Bytes) => boolean {
  const fold = (name: Bytes) => foldsCase ? toText(name).normalize().toLowerCase() : name;
  const files = new Set(taken.map(fold));
  const folders = new Set([...files].flatMap(foldersAbove));
  return (name) => {
    const [folded, above] = [fold(name), foldersAbove(fold(name))];
    if (files.has(folded) || folders.has(folded) || above.some((it) => files.has(it))) return false;
    files.add(folded);
    above.forEach((it) => folders.add(it));
    return true;
  };
}

async function wantedMoves(input: MergeInput): Promise<Omit<Merge, "waiting" | "isHeld">> {
  const { agreed, states, chosen, barred } = input;
  const items = { host: itemsOf(states.host), inner: itemsOf(states.inner) };
  const [moves, stopped, conflicts]: [Move[], Move[], Bytes[]] = [[], [], []];
  for (const key of new Set([...items.host.keys(), ...items.inner.keys()])) {
    const values = [agreed.get(key), items.host.get(key), items.inner.get(key)];
    const [base, host, inner] = values;
    if (host === inner || !input.isOwned(key)) continue;
    const winner = chosen.get(key) ??
      (inner === base ? "host" : host === base ? "inner" : await winnerOfBoth(key, values, input));
    const side = OTHER[winner ?? "inner"];
    const move = { side, key, from: items[side].get(key), to: items[OTHER[side]].get(key) };
    // A conflict asks the user to merge the agent's tip, so that comes only after the review.
    if (side === "host" && barred.has(key)) {
      if (mayReachHost(move, input)) stopped.push({ ...move, from: winner ? host : base });
    } else if (!winner) {
      const joined = key.startsWith("refs/heads/") && !input.refused.has(inner!) &&
        await input.join(key);
      if (!joined) conflicts.push(key);
      else {moves.push({
          side: "inner",
          key,
          from: inner,
          to: joined.tip,
          joined: { ...joined, onto: host! },
        });}
    } else if (side === "inner" || mayReachHost(move, input)) moves.push(move);
  }
  return { moves, conflicts, stopped };
}

/** With `hold`, HEAD and the index stay whatever else is found. */
export async function merge(input: MergeInput, hold = false): Promise<Merge> {
  const { states, foldsCase, refused, barred, chosen } = input;
  const { moves: wanted, conflicts, stopped } = await wantedMoves(input);
  const isCheckout = ({ side, key }: Move) => key === "HEAD" || key === states[side].head;
  const taken = (side: SideName) => {
    const { refs, symbolicRefs, inUse } = states[side];
    const freed = new Set(
      wanted.filter((it) => it.side === side && !it.to && !(hold && isCheckout(it)))
        .map(({ key }) => key).filter((key) => !inUse.includes(key)),
    );
    return [...refs.keys(), ...symbolicRefs.keys()].filter((name) => !freed.has(name));
  };
  const isFree = {
    host: nameCheck(taken("host"), foldsCase),
    inner: nameCheck(taken("inner"), false),
  };
  const headAfter = (side: SideName) =>
    wanted.find((it) => it.side === side && it.key === "HEAD")?.to ?? states[side].head;
  const obstacle = ({ side, key, from, to }: Move): string | false => {
    const name = key === "HEAD" ? to! : key;
    return states[side].inUse.includes(name)
      ? `${shortName(name)} is in use in another worktree, or in a rebase, ${WHERE[side]}`
      : side === "host" && !to && key === headAfter(side)
      ? `the sandbox deleted ${shortName(key)}, which is checked out`
      : key.startsWith("refs/") && !from && !isFree[side](key) &&
        `${shortName(key)} clashes with the name of another ref ${WHERE[side]}`;
  };
  const blocked = new Map(wanted.map((move) => [move, obstacle(move)]));
  const stuck = [...conflicts, ...wanted.filter((it) => blocked.get(it)).map(({ key }) => key)];
  const busy = (["host", "inner"] as const).filter((side) => states[side].operation);
  const isBarred = ["HEAD", states.inner.head, headAfter("inner")]
    .some((key) => barred.has(key) && chosen.get(key) !== "host");
  const isHeld = hold || isBarred || busy.length > 0 || refused.has(states.inner.tip ?? "") ||
    ["HEAD", states.host.head, states.inner.head].some((key) => stuck.includes(key));
  if (isHeld && !hold) return merge(input, true);
  return {
    moves: wanted.filter((move) => !blocked.get(move) && !(isHeld && isCheckout(move))),
    conflicts,
    stopped: [
      ...stopped,
      ...wanted.filter((it) =>
        it.side === "host" && it.key === "HEAD" && stopped.some(({ key }) => key === it.to)
      ),
    ],
    waiting: [
      ...busy.map((side) => `${states[side].operation} is under way ${WHERE[side]}`),
      ...new Set([...blocked.values()].filter((it) => it !== false)),
    ],
    isHeld,
  };
}
