/** `sync`, `review` and `accept`. */

import { Failure } from "../../lib/errors.ts";
import { print, printJson } from "../../lib/report.ts";
import { count, printableLine } from "../../lib/text.ts";
import { flush } from "../sandbox/flush.ts";
import { describeBacklog, reachWorkspace, snapshotOf } from "../sandbox/snapshot.ts";
import { revive } from "../sandbox/supervision.ts";
import { OFFER_BRANCH } from "../workspace/snapshot/inner.ts";
import { promote } from "../workspace/snapshot/promote.ts";
import * as reviewing from "../workspace/snapshot/review.ts";
import { offer } from "../workspace/snapshot/seed.ts";
import type { PromotionStatus } from "../workspace/snapshot/status.ts";
import { again, openProject } from "./context.ts";
import type { Handler, Options } from "./options.ts";

/** Nothing for a live workspace. */
async function openSnapshot(options: Options) {
  const context = await openProject(options);
  const sandbox = context.slot.load();
  if (!sandbox) {
    throw new Failure(
      "this project has no sandbox",
      `\`${again(context, "up")} --snapshot\` creates one.`,
    );
  }
  if (!sandbox.record.workspace.isFilled) return undefined;
  await revive(sandbox);
  return { context, snapshot: snapshotOf(sandbox), inner: await reachWorkspace(sandbox) };
}

function requireSnapshot(): never {
  throw new Failure(
    "this sandbox works on your own files, so no commits wait",
    "Commits are promoted only with --snapshot.",
  );
}

function conclude(status: PromotionStatus, { json }: Options): void {
  const backlog = describeBacklog(status);
  if (json) printJson(status);
  if (backlog) throw new Failure(backlog, status.next ?? undefined);
  if (!json) print(`${status.branch} has all of the agent's commits.`);
}

export const sync: Handler = async (options) => {
  const context = await openProject(options);
  const sandbox = context.slot.load();
  const conflicts = sandbox ? await flush(sandbox) : [];
  if (conflicts.length) {
    if (options.json) printJson({ conflicts });
    throw new Failure(
      `${count(conflicts.length, "file")} could not be brought in step`,
      `\`${again(context, "conflicts")}\` lists them.`,
    );
  }
  const opened = await openSnapshot(options);
  if (!opened && !options.fromHost) {
    return options.json
      ? printJson({ state: "idle", pending: 0 })
      : print("Your files and the sandbox's are in step.");
  }
  const { snapshot, inner } = opened ?? requireSnapshot();
  const status = await promote(snapshot, inner);
  if (!options.fromHost) return conclude(status, options);

  const isOffered = await offer(snapshot, inner);
  if (options.json) return printJson({ ...status, offered: isOffered ? OFFER_BRANCH : null });
  print(
    isOffered
      ? `Your ${status.branch} is inside as the branch ${OFFER_BRANCH}. The agent takes it in with \`git merge ${OFFER_BRANCH}\`.`
      : `The agent already has all that is on ${status.branch}.`,
  );
};

export const review: Handler = async (options) => {
  const { snapshot, inner, context } = await openSnapshot(options) ?? requireSnapshot();
  const commits = await reviewing.review(snapshot, inner, !options.stat);
  if (options.json) return printJson({ commits });
  for (const { commit, reason, messages, diff } of commits) {
    print(commit, { text: "commit", colour: "yellow" });
    if (reason) print(`Waits because ${printableLine(reason)}`);
    print(`\n${messages.join("\n\n").replace(/^(?=.)/gm, "    ")}\n\n${diff}\n`);
  }
  print(
    commits.length
      ? `${count(commits.length, "commit")} waiting. To let that through: ${
        again(context, "accept")
      }`
      : "No commits are waiting.",
  );
};

export const accept: Handler = async (options, [commit]) => {
  const { snapshot, inner } = await openSnapshot(options) ?? requireSnapshot();
  await reviewing.accept(snapshot, inner, commit);
  const status = await promote(snapshot, inner);
  // What the user did not accept is meant to wait.
  if (status.state !== "review") return conclude(status, options);
  if (options.json) return printJson(status);
  print(`Accepted. Still waiting for review: ${count(status.pending!, "later commit")}.`);
};
