/** Brings a live sandbox and the user's side in step: the filtered copies, and then git. */

import { Failure } from "../../../lib/errors.ts";
import { Disconnected } from "../../../lib/messages.ts";
import { warn } from "../../../lib/report.ts";
import { count, printableLine } from "../../../lib/text.ts";
import { waitingFor } from "../../../lib/waiting.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { ask, isUp, tryConnecting } from "../../sandbox/supervisor_client.ts";
import type { Flush, Flushed } from "../copy/flushed.ts";
import type { SupervisorCall } from "../../sandbox/supervisor_calls.ts";
import { hasMirrors } from "../copy/slices.ts";
import { mentionUnreviewed } from "./unreviewed.ts";
import { hasGit } from "../live_git/slices.ts";

export const FLUSH: SupervisorCall<Flush, Flushed> = { name: "flush" };

/** An index is of no use before the files that it describes. */
export async function filesThenGit(
  files: Promise<Flushed> | undefined,
  git: () => Promise<Flushed> | undefined,
): Promise<Flushed> {
  const first = await files ?? { conflicts: [] };
  const second = first.error ? undefined : await git();
  return { ...first, ...second, conflicts: [...first.conflicts, ...second?.conflicts ?? []] };
}

async function flushAlone(sandbox: Sandbox, request: Flush): Promise<Flushed> {
  await using copies = hasMirrors(sandbox)
    ? await (await import("../copy/copies.ts")).Copies.open(sandbox)
    : undefined;
  const git = hasGit(sandbox) && await sandbox.hasProject()
    ? await import("../live_git/stopped.ts")
    : undefined;
  return await filesThenGit(
    copies?.flush(request),
    () => git?.carryAlone(sandbox, request, copies && ((...asked) => copies.bring(...asked))),
  );
}

/** A supervisor that listens is asked first, since Deno's first look at a process takes 4 ms. */
async function askFlush(sandbox: Sandbox, request: Flush): Promise<Flushed | undefined> {
  using channel = sandbox.record.running && await tryConnecting(sandbox.slot);
  try {
    if (channel) return await channel.ask<Flushed>({ ...request, call: FLUSH.name });
  } catch (error) {
    if (!(error instanceof Disconnected)) throw error;
  }
  return isUp(sandbox) ? await ask(sandbox.slot, FLUSH, request) : undefined;
}

export async function flush(sandbox: Sandbox, request: Flush = {}): Promise<Flushed> {
  if (!hasMirrors(sandbox) && !hasGit(sandbox)) return { conflicts: [] };
  if (hasMirrors(sandbox) && !await sandbox.hasProject()) {
    throw new Failure(`the filtered copy has no project at ${sandbox.record.project} any more`);
  }
  const flushing = async () => {
    const asked = await askFlush(sandbox, request);
    return asked && !asked.isLate ? asked : await flushAlone(sandbox, request);
  };
  const what = hasMirrors(sandbox) ? "your files and the sandbox's" : "your git and the sandbox's";
  const answer = await waitingFor(`${what} to be in step`, flushing());
  answer.git?.news.forEach((line) => warn(printableLine(line)));
  if (!answer.error) return answer;
  throw new Failure(
    `the filtered copy cannot be kept in step: ${answer.error}`,
    "Each side keeps its edits. Put that right, then run `sandbox sync`.",
  );
}

/** Says what is not in step. */
export function mention(sandbox: Sandbox, { conflicts, git }: Flushed): void {
  const { project } = sandbox.record;
  const refs = conflicts.flatMap(({ ref }) => ref?.replace(/^refs\/(heads\/)?/, "") ?? []);
  const files = conflicts.filter(({ ref }) => !ref)
    .map(({ path, reason }) => `${fromFolder(project, path)} (${reason})`);
  const see = "See `sandbox conflicts`.";
  if (files.length) warn(`${count(files.length, "file")} did not cross: ${some(files, 3)}. ${see}`);
  if (refs.length) warn(`you and the agent both moved ${some(refs)}. Both tips are kept. ${see}`);
  if (git?.waiting.length) {
    warn(`git is not yet in step: ${printableLine(git.waiting.join("; "))}.`);
  }
  if (git?.refused.length) warn(`this stays in the sandbox's git: ${some(git.refused, 3)}`);
  if (git) mentionUnreviewed(sandbox, git);
}
