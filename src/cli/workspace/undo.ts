import { type Bytes, toByteString, toText } from "../../../lib/bytes.ts";
import { Failure, UsageError } from "../../../lib/errors.ts";
import { isWithin } from "../../../lib/files.ts";
import type { Change } from "../../../lib/git.ts";
import { relative, resolve } from "node:path";
import { print, tell, warn } from "../../../lib/report.ts";
import { bullets, count, printableLine } from "../../../lib/text.ts";
import { pruneInBackground } from "../../workspace/checkpoint/prune.ts";
import { headOf } from "../../workspace/checkpoint/repository.ts";
import { viewerOf } from "../../workspace/checkpoint/runs.ts";
import { restore } from "../../workspace/checkpoint/restore.ts";
import { planReturn, planUndo, type UndoPlan } from "../../workspace/checkpoint/undo_plan.ts";
import { some } from "../../../lib/wording.ts";
import { canAsk, confirm } from "../../../lib/ask.ts";
import {
  describeCheckpoint,
  describeStaying,
  findCheckpoint,
  openCheckpoints,
  warnOfGaps,
} from "./checkpoint.ts";
import { type Context, openProject } from "../invocation/context.ts";
import type { Handler } from "../invocation/options.ts";

function inProject({ project: { root, cwd } }: Context, operand: string): Bytes {
  const path = resolve(cwd, operand);
  // An unset variable in a script must not come to mean the whole folder.
  if (!operand) throw new UsageError("a path cannot be empty");
  if (!isWithin(path, root)) throw new UsageError(`${operand} is outside the project, ${root}`);
  return toByteString(relative(root, path));
}

const verbOf = ({ before, after }: Change) => !before ? "remove " : after ? "revert " : "restore";

function show({ project: { root, cwd } }: Context, plan: UndoPlan, head?: string): void {
  const { then, changes, skipped, staying } = plan;
  const spell = (path: string) => printableLine(relative(cwd, resolve(root, path)) || ".");
  if (changes.length) {
    const lines = changes.map((it) => `  ${verbOf(it)}  ${spell(toText(it.path))}`);
    const what = then.undone ? "This reverses an undo, and goes" : "This goes";
    tell(`${what} back to ${describeCheckpoint(then)}:\n${lines.join("\n")}`);
  }
  if (staying.length) {
    const reasons = bullets(describeStaying(staying, spell));
    tell(`These stay as they are, unless you name them in \`sandbox undo PATH\`:\n${reasons}`);
  }
  if (changes.length && !then.end) {
    warn("that command has not been seen to end, so changes of your own may be among these.");
  }
  warnOfGaps(skipped);
  if (head === then.head) return;
  const [from, to] = [then.head, head].map((it) => it?.slice(0, 12) ?? "no commit");
  warn(
    `HEAD has moved from ${from} to ${to}. undo leaves commits, HEAD and the index as they are.`,
  );
}

function refuseIncomplete({ blocked, spoiled }: UndoPlan): void {
  const reasons = [
    [spoiled, "a large file is kept as a hard link, and it has been written in place"],
    [blocked, "something is in the way that undo cannot keep, or must leave"],
  ] as const;
  const lines = reasons.filter(([paths]) => paths.length)
    .map(([paths, why]) => `${some(paths.map(toText))} cannot be put back: ${why}`);
  if (!lines.length) return;
  throw new Failure(
    lines.join("\n"),
    blocked.length ? "Move it out of the way, then give undo that path." : undefined,
  );
}

export const undo: Handler = async (options, operands) => {
  const context = await openProject(options);
  const paths = operands.map((operand) => inProject(context, operand));
  let viewer = await openCheckpoints(context, options.to);
  const { host, store } = viewer;
  const head = await headOf(host, store.root);

  using held = new DisposableStack();
  held.use(await store.lock());
  const checkpoint = await findCheckpoint(viewer, options.to);
  const makePlan = () => (options.to ? planReturn : planUndo)(viewer, checkpoint, paths);
  let plan = await makePlan();
  show(context, plan, head);
  if (!plan.changes.length) {
    refuseIncomplete(plan);
    const where = operands.length ? ` at ${some(operands)}` : "";
    const what = plan.staying.length ? "Nothing else" : "Nothing";
    return print(`${what} has changed${where} since ${describeCheckpoint(plan.then)}.`);
  }
  const files = count(plan.changes.length, "file");
  using heldAgain = new DisposableStack();
  if (!options.yes) {
    if (!canAsk()) {
      throw new Failure("nothing was changed: there is no terminal to ask on", "Add --yes.");
    }
    // An open question must not hold up the next start.
    held.dispose();
    if (!await confirm(`Change ${files}?`)) throw new Failure("nothing was changed");
    heldAgain.use(await store.lock());
    const shown = JSON.stringify(plan.changes);
    // A file may have been hidden while the question was open.
    viewer = viewerOf(host, store);
    plan = await makePlan();
    if (JSON.stringify(plan.changes) !== shown) {
      throw new Failure(
        "nothing was changed: the files are no longer as they were shown",
        "Stop what is writing them, and try again.",
      );
    }
  }
  await restore(viewer, plan, head);
  pruneInBackground(store);
  print(`Put back ${files}. \`sandbox undo\` reverses this.`);
  refuseIncomplete(plan);
};
