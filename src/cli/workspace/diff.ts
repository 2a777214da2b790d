import { toText } from "../../../lib/bytes.ts";
import type { Change } from "../../../lib/git.ts";
import { print, printJson, progress, warn, writeAll } from "../../../lib/report.ts";
import { table } from "../../../lib/text.ts";
import {
  certainChanges,
  compare,
  involvesLarge,
  patch,
} from "../../workspace/checkpoint/compare.ts";
import type { Checkpoint } from "../../workspace/checkpoint/record.ts";
import { sortOut } from "../../workspace/checkpoint/staying.ts";
import { some } from "../../../lib/wording.ts";
import {
  describeCheckpoint,
  describeStaying,
  findCheckpoint,
  openCheckpoints,
  storeOf,
  timeOf,
  warnOfGaps,
} from "./checkpoint.ts";
import { type Context, openProject } from "../invocation/context.ts";
import type { Handler } from "../invocation/options.ts";

const summary = ({ id, takenAt, command, head }: Checkpoint) => (
  { id, takenAt, command, head: head ?? null }
);

const statusOf = ({ before, after }: Change) => !before ? "added" : after ? "modified" : "deleted";

function list(context: Context): void {
  const all = [...storeOf(context).all()];
  if (context.options.json) return printJson({ checkpoints: all.map(summary) });
  if (!all.length) return print("This project has no checkpoints.");
  const rows = all.map((it) => [`${it.id}`, timeOf(it), it.command]);
  print(table([["ID", "TAKEN", "BEFORE"], ...rows]));
}

export const diff: Handler = async (options) => {
  const context = await openProject(options);
  if (options.list) return list(context);
  const viewer = await openCheckpoints(context, options.since);
  const { store } = viewer;
  // Given up before printing, or an open pager would hold up the next start.
  using held = new DisposableStack();
  held.use(await store.lock());
  const checkpoint = await findCheckpoint(viewer, options.since);
  const comparison = await compare(viewer, checkpoint);
  const { staying } = await sortOut(viewer, comparison, () => false);
  const changes = certainChanges(comparison);
  const isShown = Deno.stdout.isTerminal();
  const flags = options.stat ? ["--stat", "--summary"] : isShown ? ["-p"] : ["-p", "--binary"];
  const output = options.json ? undefined : await patch(store, comparison, flags);
  held.dispose();

  if (!output) {
    return printJson({
      checkpoint: summary(checkpoint),
      changes: changes.map((it) => ({ path: toText(it.path), status: statusOf(it) })),
      staying: staying.map(({ path, reason }) => ({ path: toText(path), reason })),
      skipped: comparison.skipped.map(({ path, reason }) => ({ path: toText(path), reason })),
    });
  }
  progress(`${changes.length ? "Changes" : "No changes"} since ${describeCheckpoint(checkpoint)}`);
  if (!isShown) writeAll(Deno.stdout, output);
  else if (output.length) print(new TextDecoder().decode(output).replace(/\n$/, ""));
  const unseen = changes.filter((it) => it.before === it.after).map(({ path }) => toText(path));
  if (unseen.length) warn(`the permissions of ${some(unseen)} changed, which a patch cannot show.`);
  const large = changes.filter(involvesLarge).map((it) => `${toText(it.path)} (${statusOf(it)})`);
  if (large.length) warn(`too large to show: ${some(large)}.`);
  for (const line of describeStaying(staying, (path) => path)) progress(`undo leaves ${line}.`);
  warnOfGaps(comparison.skipped);
};
