/** Objects cross as packs. The agent's go through the quarantine. */

import { OverLimit, ProgramFailed, streamed } from "../../../../lib/process.ts";
import type { HostRepository } from "../../../git/host_repository.ts";
import type { Pair } from "./pair.ts";
import type { RepositoryState } from "../../../git/repository_state.ts";
import {
  checkPack,
  isDiskFull,
  objectCount,
  ObjectsRefused,
  type ObjectTypes,
  overTransferLimit,
  Quarantine,
  storePack,
} from "../../../git/quarantine.ts";
import { lstat } from "../../../../lib/files.ts";
import { join } from "node:path";

/** After a refusal, this many are tried one by one, so that a bad branch holds up no other. */
const MAX_SINGLE_TRIES = 20;
/** The status with which git gives up, as over a broken object. */
const GIT_FATAL = 128;

export function tipsOf({ refs, tip, stashes }: RepositoryState): Set<string> {
  return new Set([...refs.values(), ...tip ? [tip] : [], ...stashes.map(({ oid }) => oid)]);
}

async function packOf(
  pair: Pair,
  wanted: ObjectTypes,
  known: Iterable<string>,
): Promise<Uint8Array> {
  const { inner, maxBytes, lender } = pair;
  try {
    return await inner.pack([...wanted.keys()], known, { maxBytes }, !!lender);
  } catch (error) {
    if (error instanceof OverLimit) throw new ObjectsRefused(overTransferLimit(maxBytes));
    const isBroken = error instanceof ProgramFailed && error.code === GIT_FATAL &&
      !isDiskFull(error);
    throw isBroken ? new ObjectsRefused(error.message) : error;
  }
}

/** The host gets all of `wanted`, or none. Then this gives the reason. */
async function admit(
  pair: Pair,
  host: HostRepository,
  wanted: ObjectTypes,
  known: ReadonlySet<string>,
): Promise<string | undefined> {
  const { isPartial, repository: { common } } = host;
  try {
    const pack = await packOf(pair, wanted, known);
    const quarantine = new Quarantine(pair.folder);
    if (!lstat(join(quarantine.path, "HEAD"))) await quarantine.create(host.objectFormat);
    using scratch = quarantine.scratch([join(common, "objects")]);
    const git = scratch.git.with({ GIT_SHALLOW_FILE: join(common, "shallow") });
    const fsck = isPartial ? "partial" : "tolerant";
    await checkPack(git, pack, { fsck, maxBytes: pair.maxBytes, wanted, known });
    if (objectCount(pack)) await storePack(host.git, pack, isPartial);
  } catch (error) {
    if (!(error instanceof ObjectsRefused)) throw error;
    return error.message;
  }
}

/** Brings the agent's objects to the host. What is refused is noted in `pair.memory.refused`. */
export async function take(
  pair: Pair,
  host: HostRepository,
  wanted: ObjectTypes,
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
  const pack = streamed((onOutput) => host.pack(wanted, known, { maxBytes: Infinity, onOutput }))
    .values();
  const { value: head } = await pack.next();
  if (objectCount(head!) === 0) return void await Array.fromAsync(pack);
  const whole = async function* () {
    yield head!;
    yield* pack;
  };
  const flags = host.isPartial ? ["--promisor"] : [];
  await pair.inner.run('git index-pack --stdin "$@" >/dev/null', flags, whole());
}
