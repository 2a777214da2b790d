/** Brings a live sandbox and the user's side in step: the filtered copies, and then git. */

import { Failure } from "../../lib/errors.ts";
import { Disconnected } from "../../lib/messages.ts";
import { warn } from "../../lib/report.ts";
import { count, printableLine } from "../../lib/text.ts";
import type { Conflict } from "../workspace/mirror/mirror.ts";
import { some } from "../workspace/wording.ts";
import type { Sandbox } from "./sandbox.ts";
import { ask, isUp, tryConnecting } from "./supervisor/client.ts";
import { type Flush, type Flushed, STOPPED } from "./supervisor/protocol.ts";

export function hasMirrors({ record }: Sandbox): boolean {
  return record.stage !== "planned" && !!record.mirrors?.length;
}

export function hasExcludes(sandbox: Sandbox): boolean {
  return hasMirrors(sandbox) && sandbox.record.mirrors!.some(({ exclude }) => exclude.length);
}

/** Whether there is a repository to carry git's state to, or could come to be. */
export function hasGit({ record }: Sandbox): boolean {
  return record.stage !== "planned" && record.askedBinds.some(({ readonly }) => !readonly);
}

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
  const copies = hasMirrors(sandbox) ? await import("./copies/mirroring.ts") : undefined;
  const git = hasGit(sandbox) && await sandbox.hasProject()
    ? await import("./git/stopped.ts")
    : undefined;
  return filesThenGit(
    copies?.answerAlone(sandbox, request),
    () => git?.carryAlone(sandbox, request),
  );
}

/** A supervisor that listens is asked first, since Deno's first look at a process takes 4 ms. */
async function askFlush(sandbox: Sandbox, request: Flush): Promise<Flushed | undefined> {
  using channel = sandbox.record.running && await tryConnecting(sandbox.slot);
  try {
    if (channel) return await channel.ask<Flushed>({ ...request, call: "flush" });
  } catch (error) {
    if (!(error instanceof Disconnected)) throw error;
  }
  return isUp(sandbox) ? await ask(sandbox.slot, "flush", request) : undefined;
}

export async function flushAll(sandbox: Sandbox, request: Flush = {}): Promise<Flushed> {
  if (!hasMirrors(sandbox) && !hasGit(sandbox)) return { conflicts: [] };
  if (hasMirrors(sandbox) && !await sandbox.hasProject()) {
    throw new Failure(`the filtered copy has no project at ${sandbox.record.project} any more`);
  }
  const asked = await askFlush(sandbox, request);
  const answer = asked && asked.error !== STOPPED ? asked : await flushAlone(sandbox, request);
  answer.git?.news.forEach((line) => warn(printableLine(line)));
  if (!answer.error) return answer;
  throw new Failure(
    `the filtered copy cannot be kept in step: ${answer.error}`,
    "Each side keeps its edits. Put that right, then run `sandbox sync`.",
  );
}

/** Returns the conflicts that are left. */
export async function flush(sandbox: Sandbox, request: Flush = {}): Promise<Conflict[]> {
  return (await flushAll(sandbox, request)).conflicts;
}

/** Says what is not in step. */
export function mention({ conflicts, git }: Flushed): void {
  const refs = conflicts.flatMap(({ ref }) => ref?.replace(/^refs\/(heads\/)?/, "") ?? []);
  const files = conflicts.length - refs.length;
  const see = "See `sandbox conflicts`.";
  if (files) warn(`${count(files, "file")} changed on both sides, or could not be written. ${see}`);
  if (refs.length) warn(`you and the agent both moved ${some(refs)}. Both tips are kept. ${see}`);
  if (git?.waiting.length) {
    warn(`git is not yet in step: ${printableLine(git.waiting.join("; "))}.`);
  }
  if (git?.refused.length) warn(`this stays in the sandbox's git: ${some(git.refused, 3)}`);
}
