/** The checkpoint before a command, and what `diff` and `undo` share. */

import { toText } from "../../../lib/bytes.ts";
import { describeError, Failure, harmless } from "../../../lib/errors.ts";
import { isWithin } from "../../../lib/files.ts";
import { warn } from "../../../lib/report.ts";
import { byteSize, printableLine } from "../../../lib/text.ts";
import { remember } from "../../config/project/index.ts";
import { MAX_FILE_BYTES } from "../../workspace/checkpoint/disk.ts";
import { ProjectRepository, repositoryAround } from "../../workspace/checkpoint/repository.ts";
import { type Checkpoint, type Skipped, Store } from "../../workspace/checkpoint/store.ts";
import { take } from "../../workspace/checkpoint/take.ts";
import { some } from "../../../lib/wording.ts";
import { again, type Context } from "../invocation/context.ts";

export const storeOf = ({ host, project }: Context): Store =>
  new Store(host.stateDir, project.key, project.root);

const inSnapshot = (context: Context) =>
  new Failure(
    "this sandbox works on a snapshot, and checkpoints are for a live workspace",
    `Only its commits reach your files. See \`git log\` and \`${again(context, "review")}\`.`,
  );

const noRepository = ({ project }: Context) =>
  new Failure(
    `${project.root} is not in a git repository, so it gets no checkpoints`,
    "`git init` is enough. Nothing need be committed.",
  );

/** For `--checkpoint`, before anything is started. */
export function requireCheckpoints(context: Context, isSnapshot: boolean): void {
  if (isSnapshot) throw inSnapshot(context);
  if (!repositoryAround(context.host, context.project.root)) throw noRepository(context);
}

const REASONS = {
  large: `over ${byteSize(MAX_FILE_BYTES)}`,
  repository: "a submodule or nested repository",
  unreadable: "not readable",
  name: "a name that git refuses",
} satisfies Record<Skipped["reason"], string>;

export function warnOfSkipped(skipped: readonly Skipped[]): void {
  for (const [reason, group] of Map.groupBy(skipped, (it) => it.reason)) {
    const names = some(group.map(({ path }) => toText(path)));
    warn(`diff and undo do not cover ${names} (${REASONS[reason]}).`);
  }
}

/** For a live workspace at `source`. Only with `--checkpoint` does a failure stop the command. */
export async function takeCheckpoint(
  context: Context,
  command: string,
  source: string,
): Promise<void> {
  const { host, project, options } = context;
  try {
    const top = repositoryAround(host, project.root);
    if (!top && options.checkpoint) throw noRepository(context);
    if (!top) return;
    if (!isWithin(source, project.root)) {
      const limit = `checkpoints cover only ${project.root}, and the workspace is ${source}`;
      if (!isWithin(project.root, source)) throw new Failure(limit);
      warn(`${limit}.`);
    }
    remember(host, project);
    warnOfSkipped(await take(host, storeOf(context), top, command));
  } catch (error) {
    const why = describeError(error);
    if (options.checkpoint) {
      throw new Failure(`no checkpoint was taken, so nothing was run: ${why}`);
    }
    warn(`no checkpoint was taken, so \`sandbox undo\` cannot come back to this point: ${why}`);
  }
}

/** The one with this number, or else the last that was taken before a command. */
export function findCheckpoint(context: Context, id?: number): Checkpoint {
  const store = storeOf(context);
  const isSnapshot = context.slot.loadIfReadable()?.isSnapshot || context.options.snapshot;
  if (isSnapshot && id === undefined) throw inSnapshot(context);
  const found = id === undefined ? store.latest() : store.read(id);
  if (found) return found;
  if (id !== undefined) {
    throw new Failure(`there is no checkpoint ${id}`, "`sandbox diff --list` shows them.");
  }
  requireCheckpoints(context, false);
  throw new Failure(
    "this project has no checkpoint yet",
    "One is taken before each agent or `shell` starts in a live workspace, and by `run --checkpoint`.",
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

/** Nothing if it cannot be read: the files must come back even if the repository is wrecked. */
export async function currentHead({ host, project }: Context): Promise<string | undefined> {
  const top = repositoryAround(host, project.root);
  if (!top) return undefined;
  return await ProjectRepository.open(host, top, project.root).then((it) => it.head())
    .catch(harmless("HEAD is only shown"));
}
