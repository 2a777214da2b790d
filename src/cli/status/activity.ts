/** What a sandbox is busy with, for `ls`. */

import { within } from "../../../lib/time.ts";
import type { Host } from "../../host/user.ts";
import { listCommands } from "../../lifecycle/running.ts";
import { catchUp } from "../../provision/detached/collect.ts";
import { DetachedRun } from "../../provision/detached/run.ts";
import type { ListedSandbox } from "../../lifecycle/status/inventory.ts";
import { innerOf, lookAtPromotion } from "../../workspace/snapshot/promoting.ts";
import { type Sandbox, Slot } from "../../sandbox/sandbox.ts";
import { harmless } from "../../../lib/errors.ts";
import { checkoutOf, type Waits, waitsOf } from "./live_work.ts";

/** What cannot be found out is null, and never 0 or empty. */
export interface Activity {
  /** Where a snapshot's commits land, or the branch that a live sandbox is on. */
  branch: string | null;
  /** A live sandbox's commits that its base lacks, and its files that differ from the last. */
  ahead: number | null;
  changed: number | null;
  waits: Waits | null;
  /** A snapshot's commits that have not landed. A live sandbox holds none back, and has null. */
  waiting: number | null;
  commands: string[] | null;
  /** The sessions of its detached commands that are not known to have ended. */
  detached: string[];
}

/** One sandbox that does not answer must not keep the others from being listed. */
const PATIENCE_MS = 60_000;
const AT_ONCE = 8;

type Commits = Partial<Pick<Activity, "branch" | "waiting" | "ahead" | "changed">>;

async function commitsOf(sandbox: Sandbox, isRunning: boolean): Promise<Commits | undefined> {
  if (sandbox.isSnapshot) {
    const { branch, pending } = await lookAtPromotion(sandbox, innerOf(sandbox, isRunning));
    return { branch, waiting: pending };
  }
  return await sandbox.hasProject() ? await checkoutOf(sandbox) : undefined;
}

async function activityOf(host: Host, { id, state }: ListedSandbox): Promise<Activity> {
  const slot = new Slot(host, id);
  const isRunning = state === "running";
  const sandbox = isRunning || state === "stopped" ? slot.loadIfReadable() : undefined;
  const ask = <T>(work: Promise<T>) =>
    within(PATIENCE_MS, work.catch(harmless("it is shown as unknown")));
  // First, since it brings the agent's commits over.
  const waits = sandbox && await ask(waitsOf(sandbox, isRunning));
  const [commits, commands] = !sandbox ? [] : await Promise.all([
    ask(commitsOf(sandbox, isRunning)),
    isRunning ? ask(listCommands(sandbox)) : [],
    ask(Promise.allSettled(DetachedRun.openIn(slot).map(catchUp))),
  ]);
  return {
    branch: commits?.branch ?? null,
    ahead: commits?.ahead ?? null,
    changed: commits?.changed ?? null,
    waiting: commits?.waiting ?? null,
    waits: waits ?? null,
    commands: commands ?? null,
    detached: DetachedRun.openIn(slot).map(({ id }) => id),
  };
}

export async function withActivity(
  host: Host,
  all: ListedSandbox[],
): Promise<(ListedSandbox & Activity)[]> {
  const found: (ListedSandbox & Activity)[] = [];
  const queue = all.entries();
  await Promise.all(Array.from({ length: AT_ONCE }, async () => {
    for (const [index, it] of queue) found[index] = { ...it, ...await activityOf(host, it) };
  }));
  return found;
}
