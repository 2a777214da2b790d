/** Objects cross as packs. The agent's go through the quarantine. */

import { type Change, GITLINK, modeOf, oidOf } from "../../../../lib/git.ts";
import { streamed } from "../../../../lib/process.ts";
import type { HostRepository } from "../../../git/host_repository.ts";
import type { Pair } from "./pair.ts";
import type { RepositoryState } from "./state.ts";
import { admit, countOf, type Wanted } from "../../../git/admission.ts";

/** After a refusal, this many are tried one by one, so that a bad branch holds up no other. */
const MAX_SINGLE_TRIES = 20;
export function tipsOf({ refs, tip, stashes }: RepositoryState): Set<string> {
  return new Set([...refs.values(), ...tip ? [tip] : [], ...stashes.map(({ oid }) => oid)]);
}

export function blobsOf(changes: readonly Change[]): string[] {
  return changes.flatMap(({ after }) => after && modeOf(after) !== GITLINK ? [oidOf(after)] : []);
}

/** Brings the agent's objects to the host. What is refused is noted in `pair.memory.refused`. */
export async function take(
  pair: Pair,
  host: HostRepository,
  wanted: Wanted,
  known: ReadonlySet<string>,
): Promise<void> {
  for (const oid of pair.memory.refused.keys()) {
    if (!wanted.has(oid)) pair.memory.refused.delete(oid);
  }
  const fresh = [...wanted].filter(([oid]) => !pair.memory.refused.has(oid));
  const reason = fresh.length > 0 && await admit(pair, host, new Map(fresh), known);
  if (!reason) return;
  const groups = [
    fresh.filter(([, type]) => type === "blob"),
    ...fresh.filter(([, type]) => type !== "blob").map((it) => [it]),
  ].filter((it) => it.length);
  for (const [index, group] of groups.entries()) {
    const own = groups.length > 1 && index < MAX_SINGLE_TRIES
      ? await admit(pair, host, new Map(group), known)
      : reason;
    if (own) group.forEach(([oid]) => pair.memory.refused.set(oid, own));
  }
}

/** Sends the host's objects in, where they are not borrowed. */
export async function give(
  pair: Pair,
  host: HostRepository,
  wanted: readonly string[],
  known: Iterable<string>,
): Promise<void> {
  if (pair.lender || !wanted.length) return;
  // A whole history may go, so none of it is held.
  const pack = streamed((onOutput) =>
    host.side.pack(wanted, known, { maxBytes: Infinity, onOutput })
  )
    .values();
  const { value: head } = await pack.next();
  if (countOf(head!) === 0) return void await Array.fromAsync(pack);
  const whole = async function* () {
    yield head!;
    yield* pack;
  };
  const flags = host.isPartial ? ["--promisor"] : [];
  await pair.inner.run('git index-pack --stdin "$@" >/dev/null', flags, whole());
}
