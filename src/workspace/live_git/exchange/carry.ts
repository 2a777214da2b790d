/** One pass: reads both sides, fills one that is empty, and has what differs cross. */

import { toText } from "../../../../lib/bytes.ts";
import { describeError } from "../../../../lib/errors.ts";
import { remove } from "../../../../lib/files.ts";
import { some } from "../../../../lib/wording.ts";
import { HostRepository, isRepository } from "../../../git/host_repository.ts";
import type { RepositoryState } from "../../../git/repository_state.ts";
import { createOnHost } from "./adoption.ts";
import { type Baseline, folderIdentity, readBaseline, writeBaseline } from "./baseline.ts";
import { cross } from "./cross.ts";
import type { Choices } from "./crossing.ts";
import { judgeFirstHistory } from "./first_history.ts";
import { KEPT, namesUnder, unpin } from "./keeping.ts";
import { carryLfs } from "./lfs.ts";
import { borrowAgreement, seedLinked } from "./linked.ts";
import { needingFilters } from "./marks.ts";
import { shareOperation } from "./operation.ts";
import type { Pair } from "./pair.ts";
import { NOTHING, type PassResult } from "./pass_result.ts";
import { rejoin, seed } from "./seed.ts";

/** The git folder itself stays where it is a mount. */
const EMPTY =
  'mkdir -p "$GIT_DIR"; cd "$GIT_DIR"; rm -rf ./* ./.[!.]*; rmdir "$GIT_DIR" 2>/dev/null || :';

async function open(pair: Pair): Promise<{ host: HostRepository; state: RepositoryState }> {
  const host = await HostRepository.open(pair.repository);
  return { host, state: await host.read() };
}

/** Whether the user has deleted the repository, or put one with another history in its place. */
async function isReplaced(pair: Pair, baseline: Baseline, host?: HostRepository): Promise<boolean> {
  const mark = folderIdentity(pair.repository.gitDir);
  if (!host || baseline.mark === mark) return !host;
  if (!baseline.index || !await host.has(baseline.index.commit)) return true;
  writeBaseline(pair, Object.assign(baseline, { mark }));
  return false;
}

/** Without `maySeed`, as for a sandbox that is stopped, a folder that is empty is left so. */
export async function carry(
  pair: Pair,
  choices: Choices = {},
  maySeed = true,
): Promise<PassResult> {
  const first = await carryOnce(pair, choices, maySeed);
  const result = first.hasJoined || first.isHalfSeeded
    ? await carryOnce(pair, choices, maySeed)
    : first;
  const names = some((pair.unfiltered ?? []).map(toText), 3);
  const notice =
    `git inside leaves ${names} alone, for want of your filter. Commit changes to such files yourself.`;
  return { ...result, notices: names ? [notice] : [] };
}

async function carryOnce(pair: Pair, choices: Choices, maySeed: boolean): Promise<PassResult> {
  const opening = isRepository(pair.repository) ? open(pair) : Promise.resolve(undefined);
  const trouble = opening.then(() => undefined, describeError);
  let inner = await pair.inner.read();
  // With no repository inside, the host's trouble puts no work at risk.
  const reason = (await trouble)?.replaceAll("\n", ". ").replace(/\.$/, "");
  if (reason && typeof inner === "string") {
    return { ...NOTHING, waiting: [reason], needsRetry: true };
  }
  const outer = await opening;
  // The main worktree's pass follows its removal, and needs the baseline to know of its pins.
  if (!outer && pair.linked) return NOTHING;
  if (outer) pair.unfiltered = await needingFilters(outer.host);
  let baseline = readBaseline(pair);
  if (baseline && await isReplaced(pair, baseline, outer?.host)) {
    // The old one's branches must not come back.
    await pair.inner.run(EMPTY);
    remove(pair.folder);
    [inner, baseline] = ["repository", undefined];
  }
  // A set-up command may yet install it.
  if (inner === "git" || inner === "git repository" && !pair.lender) {
    return { ...NOTHING, needsRetry: true };
  }
  const isLost = typeof inner === "string" ? maySeed : baseline?.token !== inner.token;
  if (isLost && outer && baseline?.held?.moves.length) {
    pair.leave(baseline.held);
    await unpin(outer.host, pair.id);
    outer.state = await outer.host.read();
  }
  if (typeof inner === "string") {
    if (!outer || !maySeed) return NOTHING;
    await pair.bringFiles?.("all", async () => {});
    if (pair.linked) {
      writeBaseline(pair, await seedLinked(pair, outer.host, outer.state));
      return { ...NOTHING, isHalfSeeded: true };
    }
    const isAgents = pair.isAgents || baseline?.isAgents;
    writeBaseline(pair, { ...await seed(pair, outer.host, outer.state), isAgents });
    const refused = outer.host.usesLfs ? await carryLfs(pair, outer.host) : [];
    const [kept, isHalfSeeded] = [namesUnder(outer.state, KEPT), !!outer.state.operation];
    return { ...NOTHING, refused, kept, isHalfSeeded, isUnsettled: !!isAgents };
  }
  if (!outer) await createOnHost(pair);
  const { host, state } = outer ?? await open(pair);
  if (baseline?.token !== inner.token) {
    writeBaseline(pair, baseline = await rejoin(pair, state, inner));
  }
  using _ = borrowAgreement(pair, baseline!);
  const states = await shareOperation(pair, host, baseline!, { host: state, inner }, maySeed);
  if (!states) {
    return {
      ...NOTHING,
      waiting: ["a git command holds index.lock, or has left it behind"],
      isUnsettled: true,
    };
  }
  const result = await cross(pair, host, baseline!, states, choices);
  const isInStep = !result.isUnsettled && !result.conflicts.length && !state.operation;
  if (!baseline!.isAgents || !isInStep) return result;
  return {
    ...result,
    isUnsettled: await judgeFirstHistory(pair, host, baseline!, await host.read()),
  };
}
