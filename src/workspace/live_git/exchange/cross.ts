/** Between two repositories that have a baseline: moves what one has changed to the other. */

import { type Bytes, toText } from "../../../../lib/bytes.ts";
import { harmless } from "../../../../lib/errors.ts";
import { list } from "../../../../lib/files.ts";
import { isOid } from "../../../../lib/git.ts";
import { isSameJson } from "../../../../lib/json.ts";
import { join } from "node:path";
import { sleep } from "../../../../lib/time.ts";
import { fromFolder, some } from "../../../../lib/wording.ts";
import { blobsOf, compose } from "../../../git/changes.ts";
import type { HostRepository } from "../../../git/host_repository.ts";
import type { RepositoryState } from "../../../git/repository_state.ts";
import { type Baseline, writeBaseline } from "./baseline.ts";
import { type Choices, type Crossing, planCrossing } from "./crossing.ts";
import { editGitFolder } from "./file_edits.ts";
import { KEPT, nameFor, namesUnder, pinsOf } from "./keeping.ts";
import { carryLfs } from "./lfs.ts";
import { followMarks, hasMarks } from "./marks.ts";
import type { SideName } from "./merge.ts";
import { give, tipsOf } from "./objects.ts";
import type { Pair } from "./pair.ts";
import { NOTHING, type PassResult } from "./pass_result.ts";
import { givenBy, settingEdits } from "./safe_settings.ts";
import { giveIndex } from "./seed.ts";
import { absentOn } from "./staging.ts";
import { stuckFiles } from "./stuck_files.ts";
import { bringFilesOf, clearOwnLocks, isHalfCheckout } from "./working_files.ts";
import dropStale from "./drop_stale.sh" with { type: "text" };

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

export async function cross(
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
  if (await isHalfCheckout(pair, host, whole)) return { ...CUT_SHORT, isLocked: true };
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
