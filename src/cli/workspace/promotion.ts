/** `sync`, and the part of `review` and `accept` that is about a snapshot's commits. */

import { Failure } from "../../../lib/errors.ts";
import { print, printJson } from "../../../lib/report.ts";
import { bullets, count, printableLine } from "../../../lib/text.ts";
import { gitWaits } from "../../workspace/sync/unreviewed.ts";
import { flush } from "../../workspace/sync/flush.ts";
import { openInnerRepository, snapshotOf } from "../../workspace/snapshot/promoting.ts";
import { revive } from "../../sandbox/supervisor_client.ts";
import {
  acceptedBranches,
  lookAtHeads,
  promoteBranches,
} from "../../workspace/snapshot/branches.ts";
import { describeElsewhere, remediesFor } from "../../workspace/snapshot/heads.ts";
import { offer, OFFER_BRANCH } from "../../workspace/snapshot/seed.ts";
import { BRANCH_PREFIX } from "../../workspace/snapshot/ledger.ts";
import { promote } from "../../workspace/snapshot/promote.ts";
import { describeBacklog, type PromotionStatus } from "../../workspace/snapshot/status.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import { again, openProject } from "../invocation/context.ts";
import type { Handler, Options } from "../invocation/options.ts";
import { isFilled } from "../../workspace/snapshot/slices.ts";
import * as reviewing from "../../workspace/snapshot/review.ts";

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
  if (!isFilled(sandbox)) return undefined;
  await revive(sandbox);
  return { context, snapshot: snapshotOf(sandbox), inner: await openInnerRepository(sandbox) };
}

function requireSnapshot(): never {
  throw new Failure(
    "this sandbox works on your own files, so no commits wait",
    "Commits are promoted only with --snapshot.",
  );
}

type Opened = NonNullable<Awaited<ReturnType<typeof openSnapshot>>>;

/** `others` tell of the further branches that were promoted. With `mayWait`, review is no failure. */
async function conclude(
  { context, snapshot, inner }: Opened,
  status: PromotionStatus,
  others: PromotionStatus[],
  mayWait = false,
): Promise<void> {
  const { json } = context.options;
  const all = [status, ...others];
  const stuck = all.filter((it) => it.pending !== 0 && !(mayWait && it.state === "review"));
  // What keeps main's commits from being counted is the error to give.
  const heads = await lookAtHeads(snapshot, inner).catch((error) =>
    stuck.length ? { branches: [], detached: 0, nested: [] } : Promise.reject(error)
  );
  const left = {
    ...heads,
    branches: heads.branches.filter(({ name }) =>
      !others.some(({ branch }) => branch === BRANCH_PREFIX + name)
    ),
  };
  const elsewhere = describeElsewhere(left);
  const waiting = all.reduce((sum, { pending }) => sum + (pending ?? 0), 0);
  if (json) printJson({ ...status, branches: heads.branches, elsewhere, others });
  else {
    if (status.pending === 0) {
      const isAll = !elsewhere.length && !others.length;
      print(
        `${status.branch} ${
          isAll ? "has all of the agent's commits" : "is up to date with the agent's main"
        }.`,
      );
    }
    for (const { branch, lastPromotion } of others.filter((it) => it.pending === 0)) {
      print(
        printableLine(
          lastPromotion
            ? `${branch} is up to date.`
            : `${branch} was not made: it would change nothing.`,
        ),
      );
    }
    if (elsewhere.length) {
      const remedies = remediesFor(left, again(context, "sync")).join("\n");
      print(`Still only inside:\n${bullets(elsewhere)}\n${remedies}`);
    }
    if (waiting && !stuck.length) {
      print(`Accepted. Still waiting for review: ${count(waiting, "later commit")}.`);
    }
  }
  if (!stuck.length) return;
  const describe = (it: PromotionStatus) =>
    it === status ? describeBacklog(it) : printableLine(`${it.branch}: ${describeBacklog(it)}`);
  throw new Failure(
    stuck.map(describe).join("\n"),
    [...new Set(stuck.map(({ next }) => next))].join("\n"),
  );
}

export const sync: Handler = async (options) => {
  const context = await openProject(options);
  const sandbox = context.slot.load();
  const { conflicts, git, apart = [] } = sandbox ? await flush(sandbox) : { conflicts: [] };
  if (conflicts.length) {
    if (options.json) printJson({ conflicts });
    const named = conflicts.map((it) =>
      `${fromFolder(context.project.root, it.path)}: ${it.reason}`
    );
    throw new Failure(
      `${
        count(conflicts.length, conflicts.every(({ ref }) => ref) ? "ref" : "file")
      } could not be brought in step:\n${bullets(named.slice(0, 10))}`,
      `\`${again(context, "conflicts")}\` lists them.`,
    );
  }
  const behind = sandbox ? [...gitWaits(sandbox, git), ...git?.refused ?? []] : [];
  if (behind.length) {
    if (options.json) printJson({ conflicts, git });
    throw new Failure(`git is not in step:\n${bullets(behind)}`);
  }
  const opened = await openSnapshot(options);
  if (!opened && !options.fromHost) {
    const names = some(apart.map(({ path }) => fromFolder(context.project.root, path)), 3);
    return options.json
      ? printJson({ state: "idle", pending: 0, ...apart.length && { apart } })
      : print(
        `Your files and the sandbox's are in step${
          names && `, but for what never crosses: ${names}`
        }.`,
      );
  }
  const { snapshot, inner } = opened ?? requireSnapshot();
  const status = await promote(snapshot, inner);
  const branches = options.all ? (await lookAtHeads(snapshot, inner)).branches : [];
  const others = await promoteBranches(snapshot, inner, branches.map(({ name }) => name));
  if (!options.fromHost) return conclude(opened!, status, others);

  const isOffered = await offer(snapshot, inner);
  if (options.json) return printJson({ ...status, offered: isOffered ? OFFER_BRANCH : null });
  print(
    isOffered
      ? `Your ${status.branch} is inside as the branch ${OFFER_BRANCH}. The agent takes it in with \`git merge ${OFFER_BRANCH}\`.`
      : `The agent already has all that is on ${status.branch}.`,
  );
};

/** `json` is printed with them. */
export async function reviewCommits(options: Options, json: object): Promise<void> {
  const { snapshot, inner, context } = await openSnapshot(options) ?? requireSnapshot();
  const commits = await reviewing.review(snapshot, inner, !options.stat);
  if (options.json) return printJson({ commits, ...json });
  for (const { commit, branch, reason, messages, diff } of commits) {
    print(commit, { text: "commit", colour: "yellow" });
    if (commits.some((it) => it.branch.startsWith(BRANCH_PREFIX))) {
      print(`For ${printableLine(branch)}`);
    }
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
}

export async function acceptCommits(options: Options, commit?: string): Promise<void> {
  const opened = await openSnapshot(options) ?? requireSnapshot();
  const { snapshot, inner } = opened;
  await reviewing.accept(snapshot, inner, commit);
  const status = await promote(snapshot, inner);
  const others = await promoteBranches(snapshot, inner, acceptedBranches(snapshot));
  // What the user did not accept is meant to wait.
  await conclude(opened, status, others, true);
}
