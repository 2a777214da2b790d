/** The part of `status` that is about the workspace's files. */

import { describeError } from "../../../lib/errors.ts";
import { warn } from "../../../lib/report.ts";
import { excludedInGit } from "../../workspace/covers/exposure.ts";
import { flushAll } from "../../workspace/sync/flush.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { lookAtUnguarded, TOO_MANY } from "../../workspace/covers/unguarded.ts";
import type { GitStatus } from "../../sandbox/supervisor_calls.ts";
import type { Conflict } from "../../workspace/copy/conflict.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import { again, type Context } from "../invocation/context.ts";

/** A title and its text. A row without text is left out. */
export type Row = [string, string | null | undefined | false];

/** Each is null where it could not be found out. */
export interface WorkspaceStatus {
  conflicts: Conflict[] | null;
  /** What never crosses in a filtered copy, and holds no work. */
  apart: Conflict[] | null;
  git: Omit<GitStatus, "news"> | null;
  /** What this machine may run unasked and the agent can write. `changed` is since the creation. */
  unguarded: { path: string; changed: boolean }[] | null;
  /** Excluded files that the agent can read through git. */
  excludedInGit: string[] | null;
}

const MOST_NAMED = 30;

export async function workspaceStatus(sandbox: Sandbox): Promise<WorkspaceStatus> {
  const unknown = (error: unknown) => (warn(describeError(error)), null);
  const flushed = await flushAll(sandbox).catch(unknown);
  const { waiting = [], refused = [], kept = [] } = flushed?.git ?? {};
  const look = await lookAtUnguarded(sandbox).catch(unknown);
  const inGit = await excludedInGit(sandbox).catch(unknown);
  if (look?.isComplete === false) warn(`${TOO_MANY} for what this machine may run.`);
  for (const folder of inGit?.unsearched ?? []) {
    warn(`git's history in ${folder} could not be searched for excluded files.`);
  }
  return {
    conflicts: flushed && flushed.conflicts,
    apart: flushed && (flushed.apart ?? []),
    git: flushed && { waiting, refused, kept },
    unguarded: look === null ? null : look?.files ?? [],
    excludedInGit: inGit && inGit.readable,
  };
}

export function workspaceRows(context: Context, status: WorkspaceStatus): Row[] {
  const { conflicts, apart, git, unguarded, excludedInGit } = status;
  const row = (title: string, paths: string[] | null | undefined, meaning: string): Row => {
    const names = paths?.map((path) => fromFolder(context.project.root, path));
    return [
      title,
      names ? names.length > 0 && `${some(names, MOST_NAMED)}; ${meaning}` : "unknown",
    ];
  };
  const where = (changed: boolean) =>
    unguarded?.filter((it) => it.changed === changed).map(({ path }) => path);
  const withReasons = (all: Conflict[]) =>
    some(all.map((it) => `${fromFolder(context.project.root, it.path)} (${it.reason})`));
  return [
    [
      "Conflicts",
      conflicts?.length !== 0 &&
      `${conflicts ? `${conflicts.length}: ${withReasons(conflicts)}` : "unknown"}; see \`${
        again(context, "conflicts")
      }\``,
    ],
    ["Never cross", apart && withReasons(apart)],
    ["Git waits", git?.waiting.join("; ")],
    ["Only inside", git && some(git.refused, MOST_NAMED)],
    [
      "Kept",
      !!git?.kept.length && `${some(git.kept, MOST_NAMED)}; the agent rewound or deleted these`,
    ],
    row("Changed", where(true), "this machine may run that unasked, so read it first"),
    row("Unguarded", where(false), "this machine may run that unasked, and the agent can write it"),
    row("Not hidden", excludedInGit, 'excluded, but in git; use --snapshot, or exclude ".git" too'),
  ];
}
