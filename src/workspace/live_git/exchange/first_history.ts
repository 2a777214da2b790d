/**
 * A repository that the agent made in a shared folder is on the host, with its first commits, before
 * any gate. If one of them may not be, the host's is emptied, and all comes back by way of the gate.
 */

import { join } from "node:path";
import { remove } from "../../../../lib/files.ts";
import { isOid } from "../../../../lib/git.ts";
import type { HostRepository } from "../../../git/host_repository.ts";
import type { RepositoryState } from "../../../git/repository_state.ts";
import { type Baseline, writeBaseline } from "./baseline.ts";
import { Gate } from "./gate.ts";
import { ownTips } from "./keeping.ts";
import { isTracking, isWork } from "./merge.ts";
import type { Pair } from "./pair.ts";

/** The user's git would check out the replacement in the place of what the gate has read. */
const isReplacement = (name: string): boolean => name.startsWith("refs/replace/");

async function passesGate(
  pair: Pair,
  host: HostRepository,
  all: RepositoryState,
): Promise<boolean> {
  const none = { ...all, refs: new Map(), stashes: [], tip: undefined, index: undefined };
  const gate = new Gate(pair, host, { host: none, inner: all });
  const tips = [...ownTips(all), ...[...all.refs].filter(([name]) => isTracking(name))];
  const { harmful, unreviewed } = await gate.judgeEntries(all.index?.staged ?? [], new Set());
  return !harmful.length && !unreviewed.length && !(await gate.judgeTips(tips, new Map())).length;
}

/** The sandbox must have all that `state` has. Says whether another pass is needed. */
export async function judgeFirstHistory(
  pair: Pair,
  host: HostRepository,
  baseline: Baseline,
  state: RepositoryState,
): Promise<boolean> {
  const isSound = await passesGate(pair, host, state);
  const head = !isSound && isOid(state.head) ? "refs/heads/main" : undefined;
  const refs = [...state.refs]
    .filter(([name]) => isReplacement(name) || !isSound && (isWork(name) || isTracking(name)))
    .map(([name, from]) => ({ name, from }));
  if (!isSound) {
    // First, so that what the host then lacks is never taken for the user's deletion.
    const nothing = await host.git.line(["hash-object", "-t", "tree", "/dev/null"]);
    baseline.items = [["HEAD", head ?? state.head]];
    writeBaseline(pair, Object.assign(baseline, { index: { commit: nothing, staged: [] } }));
    await host.git.run(["update-ref", "-d", "refs/stash"]);
  }
  if (!await host.update(state, { refs, head, index: [], absent: [] })) return true;
  if (!isSound) remove(join(host.repository.gitDir, "index"));
  writeBaseline(pair, Object.assign(baseline, { isAgents: undefined }));
  return !isSound;
}
