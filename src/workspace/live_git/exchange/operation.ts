/**
 * Lends the sandbox a rebase or merge of the user's that has stopped. Both then have it, and it is
 * left to the side that goes on with it first. Only commits come back, never the operation's files.
 */

import dropOperation from "../../../git/drop_operation.sh" with { type: "text" };
import checkoutState from "../../../git/checkout_state.sh" with { type: "text" };
import { plainIndex, putIndex } from "./seed.ts";
import { isWork, itemsOf, type SideName } from "./merge.ts";
import { join } from "node:path";
import { list, lstat } from "../../../../lib/files.ts";
import { ScriptedRepository } from "../../../git/scripted_repository.ts";
import { Failure, harmless } from "../../../../lib/errors.ts";
import { NO_PROGRESS, type RepositoryState } from "../../../git/repository_state.ts";
import { type Baseline, writeBaseline } from "./baseline.ts";
import { type Bytes, toByteString } from "../../../../lib/bytes.ts";
import { give, tipsOf } from "./objects.ts";
import { editGitFolder } from "./file_edits.ts";
import type { Pair } from "./pair.ts";
import { HostRepository } from "../../../git/host_repository.ts";

const FILES = `rebase-merge rebase-apply sequencer MERGE_HEAD MERGE_MSG MERGE_MODE MERGE_AUTOSTASH
  SQUASH_MSG AUTO_MERGE CHERRY_PICK_HEAD REVERT_HEAD REBASE_HEAD`.split(/\s+/);
const MAX_BYTES = 16 * 1024 * 1024;

type States = Record<SideName, RepositoryState>;

const stageOf = ({ head, tip, operation, progress }: RepositoryState): string =>
  [head, tip, operation, progress].join(" ");

/** By their paths from the git folder. Nothing if it has not stopped, or is too large. */
function filesOf(
  { sign, repository: { gitDir } }: Pair,
  { listing }: RepositoryState,
): Map<string, Bytes> | undefined {
  const names = [...FILES, "ORIG_HEAD"]
    .flatMap((it) =>
      lstat(join(gitDir, it))?.isDirectory
        ? list(join(gitDir, it)).map((name) => `${it}/${name}`)
        : [it]
    )
    .filter((it) => lstat(join(gitDir, it))?.isFile && (sign || !it.endsWith("/gpg_sign_opt")));
  const isStopped = / U\0/.test(listing) ||
    names.some((it) => /^(?!ORIG)\w+_HEAD$|^rebase-apply/.test(it));
  const size = names.reduce((sum, it) => sum + (lstat(join(gitDir, it))?.size ?? 0), 0);
  return isStopped && size <= MAX_BYTES
    ? new Map(names.map((it) => [it, toByteString(Deno.readFileSync(join(gitDir, it)))]))
    : undefined;
}

async function drop(
  repository: ScriptedRepository,
  { tip, progress }: RepositoryState,
): Promise<boolean> {
  const args = [tip!, progress ?? NO_PROGRESS, ...FILES];
  return (await repository.run(checkoutState + dropOperation, args)).stdout === "";
}

async function lendIndex(
  pair: Pair,
  host: HostRepository,
  states: States,
  index?: Uint8Array,
): Promise<void> {
  const unmerged = (await host.git.fields(["ls-files", "-z", "--unmerged"])).join("\0");
  const oids = `${states.host.listing} ${unmerged}`.match(/\b(?!0{40})[\da-f]{40,64}\b/g) ?? [];
  await give(pair, host, oids, tipsOf(states.inner));
  await putIndex(pair, index ?? await plainIndex(pair, host, states.host, true));
}

/** Says whether it did. Not while the sandbox has work on its checkout that has yet to cross. */
async function lend(
  pair: Pair,
  host: HostRepository,
  baseline: Baseline,
  states: States,
): Promise<boolean> {
  const { host: outer, inner } = states;
  const files = filesOf(pair, outer);
  if (!files || !outer.tip || lstat(join(pair.repository.gitDir, "BISECT_LOG"))) return false;
  const agreed = new Map(baseline.items);
  const rebased = [...files].filter(([name]) => name.endsWith("/head-name")).map(([, it]) =>
    it.trim()
  );
  const branches = [...new Set([inner.head, outer.head, ...rebased])].filter(isWork);
  const moves = branches.map((name) => ({
    name,
    from: inner.refs.get(name),
    to: outer.refs.get(name),
  }))
    .filter(({ from, to }) => from !== to);
  const isAsAgreed = [agreed.get("HEAD"), outer.head].includes(inner.head) &&
    moves.every(({ name, from }) => from === agreed.get(name)) &&
    !branches.some((it) => inner.inUse.includes(it));
  const index = isAsAgreed &&
    await plainIndex(pair, host, outer, true).catch(
      harmless("a file that is in conflict is hidden, so it stays the user's"),
    );
  if (!index) return false;
  await pair.bringFiles?.("all", async () => {});
  const named = [...files.values()].flatMap((it) => it.match(/\b[\da-f]{40,64}\b/g) ?? []);
  await give(
    pair,
    host,
    [outer.tip, ...moves.flatMap(({ to }) => to ?? []), ...named],
    tipsOf(inner),
  );
  if (!await pair.inner.update(inner, { refs: moves, head: outer.head, index: [], absent: [] })) {
    return false;
  }
  await editGitFolder(pair.inner, [...files].map(([name, text]) => ["write", name, text]));
  await lendIndex(pair, host, states, index);
  return true;
}

function noteLent(pair: Pair, baseline: Baseline, { host, inner }: States): void {
  const inside = itemsOf(inner);
  const same = [...itemsOf(host)].filter(([key, value]) => inside.get(key) === value);
  baseline.items = [...new Map([...baseline.items, ...same])];
  baseline.index = { commit: host.tip!, staged: [] };
  baseline.lent = {
    stage: stageOf(host),
    index: host.listing === inner.listing ? host.listing : undefined,
  };
  writeBaseline(pair, baseline);
}

/** Gives the states by which the rest of the pass is to go. Nothing if either side is at work. */
export async function shareOperation(
  pair: Pair,
  host: HostRepository,
  baseline: Baseline,
  states: States,
  mayLend: boolean,
): Promise<States | undefined> {
  const readAgain = async (side: SideName) => {
    const state = await (side === "host" ? host : pair.inner).read();
    if (typeof state === "string") throw new Failure(`the sandbox has no ${state}`);
    states = { ...states, [side]: state };
  };
  const isBusy = states.host.isLocked || states.inner.isLocked;
  const { lent } = baseline;
  const idle = (["host", "inner"] as const).filter((side) => stageOf(states[side]) === lent?.stage);
  if (lent && idle.length < 2) {
    if (isBusy) return undefined;
    for (const side of idle) {
      if (!await drop(side === "host" ? host : pair.inner, states[side])) return undefined;
      await readAgain(side);
    }
    writeBaseline(pair, Object.assign(baseline, { lent: undefined }));
  } else if (
    lent && !isBusy && states.inner.listing === lent.index && states.host.listing !== lent.index
  ) {
    // The user has staged a file, and the agent has not.
    await lendIndex(pair, host, states);
    await readAgain("inner");
  }
  if (!states.host.operation) return states;
  if (mayLend && !isBusy && !states.inner.operation && await lend(pair, host, baseline, states)) {
    await readAgain("inner");
  }
  if (stageOf(states.host) !== stageOf(states.inner)) return states;
  if (!baseline.lent || states.host.listing === states.inner.listing) {
    noteLent(pair, baseline, states);
  }
  return { ...states, inner: { ...states.inner, operation: undefined } };
}
