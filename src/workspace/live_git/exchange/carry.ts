/** One pass: reads both sides, and moves what one of them has changed to the other. */

import { type Bytes, toText } from "../../../../lib/bytes.ts";
import { describeError, harmless } from "../../../../lib/errors.ts";
import { list, remove } from "../../../../lib/files.ts";
import { isOid } from "../../../../lib/git.ts";
import { join } from "node:path";
import { sleep } from "../../../../lib/time.ts";
import { fromFolder, some } from "../../../../lib/wording.ts";
import { createOnHost } from "./adoption.ts";
import { HostRepository, isRepository } from "../../../git/host_repository.ts";
import { KEPT, nameFor, namesUnder, pinsOf, unpin } from "./keeping.ts";
import {
  type Baseline,
  folderIdentity,
  type Held,
  readBaseline,
  writeBaseline,
} from "./baseline.ts";
import { judgeFirstHistory } from "./first_history.ts";
import { carryLfs } from "./lfs.ts";
import { followMarks, hasMarks, needingFilters } from "./marks.ts";
import type { SideName } from "./merge.ts";
import { give, tipsOf } from "./objects.ts";
import type { Pair } from "./pair.ts";
import { type Choices, type Crossing, planCrossing } from "./crossing.ts";
import { giveIndex, rejoin, seed } from "./seed.ts";
import { givenBy, settingEdits } from "./safe_settings.ts";

import { absentOn } from "./staging.ts";
import { stuckFiles } from "./stuck_files.ts";
import { blobsOf, compose } from "../../../git/changes.ts";
import type { RepositoryState } from "../../../git/repository_state.ts";
import { bringFilesOf, clearOwnLocks } from "./working_files.ts";
import { editGitFolder } from "./file_edits.ts";
import dropStale from "./drop_stale.sh" with { type: "text" };
import { borrowAgreement, seedLinked } from "./linked.ts";
import { shareOperation } from "./operation.ts";
import { isSameJson } from "../../../../lib/json.ts";

export interface RefConflict {
  ref: Bytes;
  host: string;
  inner: string;
  /** The ref on the host that has the agent's tip. */
  pin: string;
}

export interface PassResult {
  conflicts: RefConflict[];
  /** Why something stays on its side for now. The commits are on the host all the same. */
  waiting: string[];
  /** What the host does not have at all. */
  refused: string[];
  kept: string[];
  held?: Held;
  /** A merge or the like that is under way inside. Only the sandbox knows how far it has come. */
  operation?: string;
  /** Files that a change of commit inside could not change. */
  stuck: string[];
  /** The sandbox's submodules, by their git folders. */
  modules: Bytes[];
  /** The sandbox's linked worktrees, if they were read. */
  worktrees?: RepositoryState["worktrees"];
  /** Each is said once. */
  notices?: string[];
  /** Whether the agent's commits were laid on the user's, and have yet to cross. */
  hasJoined?: boolean;
  /** Whether a git folder was just filled, and lacks what only a pass gives it. */
  isHalfSeeded?: boolean;
  /** Whether another pass is needed, as when a side moved during this one. */
  isUnsettled: boolean;
  /** Whether one is needed in a while, though neither git folder changes. */
  needsRetry?: boolean;
  /** Whether a git command holds the index of either side. */
  isLocked?: boolean;
}

export const NOTHING: PassResult = {
  conflicts: [],
  waiting: [],
  refused: [],
  kept: [],
  stuck: [],
  modules: [],
  isUnsettled: false,
};

/** A pass that was cut short cannot say what the host has, so it counts as having nothing new. */
const CUT_SHORT: PassResult = {
  ...NOTHING,
  refused: [
    "all that is new, because a ref is locked or keeps moving " +
    "(if no git is running, delete the .lock file in .git, here or inside)",
  ],
  isUnsettled: true,
};

const MARKS_WAIT = "your sparse checkout or other index marks have not reached the sandbox";

/** Long enough for an `rm -rf .git` that we saw half done to reach our token. */
const SECOND_LOOK_MS = 250;

/** The git folder itself stays where it is a mount. */
const EMPTY =
  'mkdir -p "$GIT_DIR"; cd "$GIT_DIR"; rm -rf ./* ./.[!.]*; rmdir "$GIT_DIR" 2>/dev/null || :';

/** Says whether all went in. */
async function moveTo(
  name: SideName,
  crossing: Crossing,
  pair: Pair,
  host: HostRepository,
): Promise<boolean> {
  const target = name === "host" ? host : pair.inner;
  const { states, staging, ownRefs } = crossing;
  const moves = crossing.moves.filter((it) => it.side === name);
  const refs = moves.filter(({ key }) => key.startsWith("refs/")).map((it) => ({
    ...it,
    name: it.key,
  }));
  const update = {
    refs: [...ownRefs[name], ...refs],
    head: moves.find(({ key }) => key === "HEAD")?.to,
    index: staging[name],
    absent: absentOn(host, staging[name], name === "inner" ? pair : undefined),
  };
  if (!await target.update(states[name], update)) return false;
  const stack = states[name].stashes.map(({ oid }) => oid);
  const offered = [...states.host.stashes, ...states.inner.stashes];
  for (const { key, from, to } of moves) {
    if (key.startsWith("upstream ")) await target.setUpstream(key.slice("upstream ".length), to);
    else if (!key.startsWith("stash ")) continue;
    else if (to) {
      await target.pushStash(to, offered.find(({ oid }) => oid === to)!.message);
      stack.unshift(to);
    } else {
      for (let at; (at = stack.indexOf(from!)) >= 0; stack.splice(at, 1)) {
        if (!await target.dropStash(at, from!, stack.length === 1)) return false;
      }
    }
  }
  return true;
}

/** Notes each side's part as soon as it is in, so that a kill between them costs nothing. */
async function apply(
  pair: Pair,
  host: HostRepository,
  baseline: Baseline,
  crossing: Crossing,
): Promise<boolean> {
  const { states, moves, staging, agreed, isHeld, ownRefs } = crossing;
  const note = (side: SideName, index = baseline.index) => {
    for (const { key, to, joined } of moves.filter((it) => it.side === side)) {
      if (to) agreed.set(key, joined?.onto ?? to);
      else agreed.delete(key);
    }
    const before = JSON.stringify(baseline);
    baseline.items = [...agreed];
    baseline.index = index &&
      { commit: index.commit, staged: compose([index.staged, staging.host]) };
    if (moves.length) baseline.hasCrossed = true;
    baseline.held = crossing.held;
    if (JSON.stringify(baseline) !== before) writeBaseline(pair, baseline);
  };
  if (!await moveTo("host", crossing, pair, host)) return false;
  note("host");
  const inward = [...moves.filter(({ side }) => side === "inner"), ...ownRefs.inner];
  const tips = inward.map(({ to }) => to ?? "").filter(isOid);
  const staged = crossing.replacesIndex ? states.host.index!.staged : staging.inner;
  await give(pair, host, [...tips, ...blobsOf(staged)], tipsOf(states.inner));
  if (!await moveTo("inner", crossing, pair, host)) return false;
  if (crossing.replacesIndex) await giveIndex(pair, host, states.host);
  note("inner", isHeld ? baseline.index : states.host.index);
  return true;
}

/** The host's `gc` may have taken commits that only the sandbox's reflogs still name. */
async function followGc(pair: Pair, baseline: Baseline, { moves }: Crossing): Promise<void> {
  const hasLetGo = moves.some(({ side, from }) => side === "inner" && from);
  const packs = list(join(pair.repository.common, "objects/pack")).join(" ");
  if (!pair.lender || baseline.packs === packs || baseline.packs === undefined && !hasLetGo) return;
  await pair.inner.run(dropStale);
  writeBaseline(pair, Object.assign(baseline, { packs }));
}

async function followSettings(
  pair: Pair,
  host: HostRepository,
  baseline: Baseline,
  conflicts: readonly Bytes[],
): Promise<void> {
  const given = givenBy(host, pair, conflicts);
  const edits = settingEdits(baseline.given, given);
  if (!edits.length) return;
  await editGitFolder(pair.inner, edits);
  writeBaseline(pair, Object.assign(baseline, { given }));
}

/** Says whether the sandbox has them. */
async function carryMarks(
  pair: Pair,
  host: HostRepository,
  baseline: Baseline,
  { states, isHeld }: Crossing,
): Promise<boolean> {
  if (isHeld || hasMarks(pair, states.host, baseline.marks)) return true;
  const marks = await followMarks(pair, host, states.host, baseline.marks).catch(
    harmless("the pass says that they wait, and is tried again"),
  );
  if (marks) writeBaseline(pair, Object.assign(baseline, { marks }));
  return !!marks;
}

async function cross(
  pair: Pair,
  host: HostRepository,
  baseline: Baseline,
  states: Record<SideName, RepositoryState>,
  choices: Choices,
): Promise<PassResult> {
  await followSettings(pair, host, baseline, pair.memory.conflicts ?? []);
  const isLocked = states.host.isLocked || states.inner.isLocked;
  if (isLocked && pair.bringFiles && await clearOwnLocks(pair, host)) return CUT_SHORT;
  const whole = await planCrossing(pair, host, baseline, states, choices);
  await using files = await bringFilesOf(pair, host, whole);
  const late = files.late.map((it) => fromFolder(pair.repository.worktree, it));
  const crossing = late.length
    ? await planCrossing(pair, host, baseline, states, choices, true)
    : whole;
  const { moves, staging, conflicts, ownRefs } = crossing;
  const deleted = moves.filter(({ side, key, to }) =>
    side === "host" && !to && key.startsWith("refs/")
  );
  if (deleted.length) {
    await sleep(SECOND_LOOK_MS);
    const again = await pair.inner.read();
    if (typeof again === "string" || again.token !== baseline.token) return CUT_SHORT;
  }
  const hasWork =
    moves.length + staging.host.length + staging.inner.length + ownRefs.host.length > 0;
  const lfs = host.usesLfs && (hasWork || !pair.memory.hasCarriedLfs)
    ? await carryLfs(pair, host)
    : [];
  pair.memory.hasCarriedLfs = !lfs.length;
  if (!await apply(pair, host, baseline, crossing)) return CUT_SHORT;
  if (!isSameJson(conflicts, pair.memory.conflicts ?? [])) {
    await followSettings(pair, host, baseline, pair.memory.conflicts = conflicts);
  }
  await followGc(pair, baseline, crossing);
  const hasJoined = moves.some(({ joined }) => joined);
  const isMarked = await carryMarks(pair, host, baseline, crossing);
  const newlyKept = ownRefs.host.map(({ name }) => toText(name)).filter((it) =>
    it.startsWith(KEPT)
  );
  return {
    conflicts: conflicts.map((ref) => {
      const inner = states.inner.refs.get(ref)!;
      const pin = toText(nameFor(pinsOf(pair.id), ref, inner));
      return { ref, host: states.host.refs.get(ref)!, inner, pin };
    }),
    waiting: [
      ...crossing.waiting,
      ...late.length ? [`HEAD and the index wait until ${some(late, 3)} has crossed`] : [],
      ...isMarked ? [] : [MARKS_WAIT],
    ],
    refused: [...crossing.refused, ...lfs],
    kept: pair.linked ? [] : [...new Set([...namesUnder(states.host, KEPT), ...newlyKept])],
    held: crossing.held,
    operation: states.inner.operation,
    stuck: await stuckFiles(pair, host, crossing),
    modules: pair.linked ? [] : states.inner.modules,
    worktrees: states.inner.worktrees,
    hasJoined,
    isUnsettled: crossing.isLockedOut || hasJoined,
    needsRetry: !isMarked || late.length > 0,
    isLocked,
  };
}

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
