/** The checkpoint before a command, and what `diff` and `undo` share. */

import { type Bytes, toByteString, toText } from "../../../lib/bytes.ts";
import { describeError, Failure } from "../../../lib/errors.ts";
import { isWithin } from "../../../lib/files.ts";
import { warn } from "../../../lib/report.ts";
import { untold } from "../../sandbox/notices.ts";
import { printableLine } from "../../../lib/text.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import { remember } from "../../config/project/index.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { lastRun } from "../../workspace/checkpoint/history.ts";
import { pruneInBackground } from "../../workspace/checkpoint/prune.ts";
import type { Checkpoint, Skipped } from "../../workspace/checkpoint/record.ts";
import { beginRun, endAbandoned, type Run, viewerOf } from "../../workspace/checkpoint/runs.ts";
import type { Viewer } from "../../workspace/checkpoint/scan.ts";
import type { Staying } from "../../workspace/checkpoint/staying.ts";
import { Store } from "../../workspace/checkpoint/store.ts";
import { again, type Context } from "../invocation/context.ts";

export const storeOf = ({ host, project }: Context): Store =>
  new Store(host.stateDir, project.key, project.root);

export const inSnapshot = (context: Context): Failure =>
  new Failure(
    "this sandbox works on a snapshot, and checkpoints are for a live workspace",
    `Only its commits reach your files. See \`git log\` and \`${again(context, "review")}\`.`,
  );

interface Gap {
  path: Bytes;
  reason: Skipped["reason"] | "outside" | "shared";
}

/** Nothing is said of the other reasons: the user loses nothing by them. */
const GAPS: Partial<Record<Gap["reason"], string>> = {
  large: "too large to copy, and no link reaches it from sandbox's state folder",
  unreadable: "not readable",
  name: "a name that git refuses",
  repository: "a nested repository, which this checkpoint lacks",
  outside: "outside the project",
  shared: "large, so kept against deletion and replacement only",
};

export function warnOfGaps(gaps: readonly Gap[]): void {
  const parts = [...Map.groupBy(gaps, ({ reason }) => GAPS[reason])].filter(([why]) => why)
    .map(([why, group]) => `${some(group.map(({ path }) => toText(path)))} (${why})`);
  if (parts.length) warn(`undo does not fully cover ${parts.join("; ")}.`);
}

/** Each is named once for a sandbox. */
function mentionGaps({ slot, record }: Sandbox, { skipped, large }: Checkpoint): void {
  const outside = record.askedBinds.filter(({ source, readonly }) =>
    !readonly && source.startsWith("/") && !isWithin(source, record.project)
  );
  const gaps: Gap[] = [
    ...skipped.filter(({ reason }) => GAPS[reason]),
    ...large.filter((it) => it.isShared).map(({ path }): Gap => ({ path, reason: "shared" })),
    ...outside.map((it): Gap => ({
      path: toByteString(fromFolder(record.project, it.source)),
      reason: "outside",
    })),
  ];
  warnOfGaps(untold(slot, gaps, ({ reason, path }) => `not in checkpoints: ${reason} ${path}`));
}

/** For a live sandbox. If this fails, the command must not start. */
export async function takeCheckpoint(
  context: Context,
  sandbox: Sandbox,
  command: string,
): Promise<Run> {
  const { host, project } = context;
  const [store, { source }] = [storeOf(context), sandbox.record.workspace];
  let run: Run;
  try {
    if (!isWithin(source, project.root) && !isWithin(project.root, source)) {
      throw new Failure(`checkpoints cover only ${project.root}, and the workspace is ${source}`);
    }
    remember(host, project);
    run = await beginRun(() => viewerOf(host, store, sandbox), command, sandbox.slot.id);
  } catch (error) {
    throw new Failure(
      `no checkpoint could be taken, so nothing was run: ${describeError(error)}`,
      "To start with no way to undo, add --no-checkpoint.",
    );
  }
  mentionGaps(sandbox, run.checkpoint);
  pruneInBackground(store);
  // The command has run, and its exit code is its own.
  const mention = (error: unknown) =>
    warn(`could not record how the command left your files: ${describeError(error)}`);
  return { ...run, end: () => run.end().catch(mention) };
}

/** For `diff` and `undo`, before they take the store's lock. */
export async function openCheckpoints(context: Context, id?: number): Promise<Viewer> {
  const store = storeOf(context);
  const isSnapshot = context.slot.loadIfReadable()?.isSnapshot || context.options.snapshot;
  if (isSnapshot && id === undefined) throw inSnapshot(context);
  if (id === undefined ? !store.ids().length : !store.read(id)) throw noCheckpoint(id);
  await endAbandoned(context.host, store);
  return viewerOf(context.host, store);
}

function noCheckpoint(id?: number): Failure {
  return id !== undefined
    ? new Failure(`there is no checkpoint ${id}`, "`sandbox diff --list` shows them.")
    : new Failure(
      "this project has no checkpoint yet",
      "One is taken before each agent or `shell` starts in a live workspace, and by `run --checkpoint`.",
    );
}

/** The one with this number, or else that of the last run that changed something. Under the lock. */
export async function findCheckpoint(viewer: Viewer, id?: number): Promise<Checkpoint> {
  const found = id === undefined ? await lastRun(viewer) : viewer.store.read(id);
  if (!found) throw noCheckpoint(id);
  return found;
}

const STAYS = {
  changed: "changed after the command ended",
  committed: "you have committed since",
  history: "a repository's history, which has been added to",
  unreviewed: "this machine may run it unasked, and an agent may have written it",
} satisfies Record<Staying["reason"], string>;

/** A line for each reason. `spell` gives a path as the user should see it. */
export function describeStaying(staying: Staying[], spell: (path: string) => string): string[] {
  return [...Map.groupBy(staying, ({ reason }) => reason)].map(([reason, group]) =>
    `${some(group.map(({ path }) => spell(toText(path))))} (${STAYS[reason]})`
  );
}

/** In local time, to the minute. */
export function timeOf({ takenAt }: Checkpoint): string {
  const time = new Date(takenAt);
  const local = new Date(time.getTime() - time.getTimezoneOffset() * 60_000);
  return local.toISOString().slice(0, 16).replace("T", " ");
}

export function describeCheckpoint(it: Checkpoint): string {
  return `checkpoint ${it.id} (${timeOf(it)}, before ${printableLine(it.command)})`;
}
