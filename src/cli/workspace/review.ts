/** `review` and `accept`, for changes to the files that the host runs. A snapshot's commits come too. */

import { join, resolve } from "node:path";
import { Failure, UsageError } from "../../../lib/errors.ts";
import { isWithin, remove } from "../../../lib/files.ts";
import { print, printJson } from "../../../lib/report.ts";
import { readStored, writeStored } from "../../../lib/stored.ts";
import { count, printableLine } from "../../../lib/text.ts";
import { flushFeatures } from "../../lifecycle/command.ts";
import { stepsFor } from "../../lifecycle/features.ts";
import type { Sandbox, Slot } from "../../sandbox/sandbox.ts";
import type { WaitingChange } from "../../sandbox/waiting_change.ts";
import { refresh } from "../../workspace/covers/refresh.ts";
import { removeIfDone } from "../../workspace/covers/removal.ts";
import { claimQuestion, isAtRest } from "../../workspace/covers/store/marks.ts";
import { readState, storeOf } from "../../workspace/covers/store/state.ts";
import { Store } from "../../workspace/covers/store/store.ts";
import { settleNewFiles } from "../../workspace/covers/tell.ts";
import { waitingInCovers } from "../../workspace/covers/waiting.ts";
import { waitingLeft } from "../../workspace/live_git/left_commits.ts";
import { isFilled } from "../../workspace/snapshot/slices.ts";
import { again, type Context, openProject } from "../invocation/context.ts";
import type { Handler } from "../invocation/options.ts";
import { acceptCommits, reviewCommits } from "./promotion.ts";
import * as v from "valibot";

/** The ids of the changes that the last `review` showed. */
const SHOWN = {
  version: 1,
  shape: v.object({ ids: v.array(v.string()) }),
  remedy: "Delete it, and run `sandbox review` again.",
};

const shownFile = (slot: Slot): string => join(storeOf(slot), "shown.json");

async function bringUpToDate(sandbox: Sandbox): Promise<void> {
  using question = readState(sandbox.slot) && claimQuestion(sandbox.slot);
  await refresh(sandbox);
  if (question && isAtRest(sandbox.slot)) await settleNewFiles(sandbox, false);
  if (!sandbox.isSnapshot || sandbox.record.askedBinds.length) await flushFeatures(sandbox);
}

/** What waits in covers outlives its sandbox. */
async function eachWaiting(
  { slot, project }: Context,
  use: (change: WaitingChange) => Promise<void>,
): Promise<void> {
  const sandbox = slot.load();
  if (sandbox) await bringUpToDate(sandbox);
  if (readState(slot)) {
    using store = await Store.open(slot, project.root);
    for (const change of await waitingInCovers(store)) await use(change);
    for (const cover of store.state.covers) cover.told &&= cover.changes ?? "";
    if (!sandbox) removeIfDone(store);
  }
  for (const change of waitingLeft(slot, project.root)) await use(change);
  if (!sandbox) return;
  // The supervisor needs the store for these, so that is closed first.
  for (const steps of await stepsFor(sandbox)) {
    for (const change of await steps.waiting?.(sandbox) ?? []) await use(change);
  }
}

const hasCommits = ({ slot }: Context): boolean => {
  const sandbox = slot.load();
  return !!sandbox && isFilled(sandbox);
};

/** Gives the titles of those that were settled, and the number of those that were left. */
async function settle(
  context: Context,
  how: "accept" | "discard",
  isChosen: (change: WaitingChange) => boolean,
): Promise<{ settled: string[]; left: number }> {
  const outcome = { settled: [] as string[], left: 0 };
  await eachWaiting(context, async (change) => {
    if (!isChosen(change)) return void outcome.left++;
    const remark = await change[how]();
    outcome.settled.push(change.title);
    if (context.options.json) return;
    print(`${how === "accept" ? "Accepted" : "Discarded"} ${printableLine(change.title)}`);
    if (remark) print(printableLine(remark));
  });
  const sandbox = context.slot.load();
  if (sandbox && outcome.settled.length) await bringUpToDate(sandbox);
  return outcome;
}

/** With no words, all of them. */
function chooser({ project }: Context, words: readonly string[]): (it: WaitingChange) => boolean {
  const named = words.map((word) => resolve(project.cwd, word));
  return ({ paths }) =>
    !named.length || paths.every((path) => named.some((it) => isWithin(path, it)));
}

async function discard(context: Context, words: readonly string[]): Promise<void> {
  const { settled, left } = await settle(context, "discard", chooser(context, words));
  if (words.length && !settled.length) throw new UsageError(`nothing waits at ${words.join(", ")}`);
  if (context.options.json) return printJson({ discarded: settled, waiting: left });
  if (!settled.length) print("No changes to files are waiting.");
  if (hasCommits(context)) {
    print("A snapshot's commits stay. To drop one, have the agent reset its branch.");
  }
}

export const review: Handler = async (options, words) => {
  const context = await openProject(options);
  if (options.discard) return await discard(context, words);
  const isChosen = chooser(context, words);
  const changes: { id: string; paths: string[]; title: string; diff?: string }[] = [];
  await eachWaiting(context, async (change) => {
    if (!isChosen(change)) return;
    const { id, paths, title } = change;
    changes.push({ id, paths, title, diff: options.stat ? undefined : await change.diff() });
  });
  if (changes.length) {
    writeStored(shownFile(context.slot), SHOWN, { ids: changes.map(({ id }) => id) });
  } else remove(shownFile(context.slot));
  for (const { title, diff } of options.json ? [] : changes) {
    print(printableLine(title), { text: "change", colour: "yellow" });
    if (diff !== undefined) print(`${diff}\n`);
  }
  if (changes.length && !options.json) {
    print(
      `${count(changes.length, "change")} waiting. \`${again(context, "accept")}\` lets that ` +
        `through, and \`${again(context, "review --discard")}\` drops it.`,
    );
  }
  if (hasCommits(context)) return await reviewCommits(options, { changes });
  if (options.json) printJson({ commits: [], changes });
  else if (!changes.length) print("Nothing is waiting.");
};

export const accept: Handler = async (options, words) => {
  const context = await openProject(options);
  const isSnapshot = hasCommits(context);
  if (isSnapshot && words.length > 1) {
    throw new UsageError("name one commit: the last to let through");
  }
  const shown = readStored(shownFile(context.slot), SHOWN)?.ids ?? [];
  const isChosen = chooser(context, isSnapshot ? [] : words);
  const { settled, left } = await settle(
    context,
    "accept",
    (it) => shown.includes(it.id) && isChosen(it),
  );
  if (isSnapshot) return await acceptCommits(options, words[0]);
  const review = again(context, "review");
  if (!settled.length && words.length && !left) {
    throw new UsageError(`nothing waits at ${words.join(", ")}`);
  }
  if (!settled.length && left) {
    throw new Failure(
      words.length
        ? `nothing that you have reviewed waits at ${words.join(", ")}`
        : "what waits is not what you have reviewed, so nothing was let through",
      `Run \`${review}\`, and then accept.`,
    );
  }
  if (options.json) printJson({ accepted: settled, waiting: left });
  else if (left) print(`Still waiting: ${count(left, "change")}. \`${review}\` shows what.`);
  else if (!settled.length) print("Nothing is waiting.");
};
