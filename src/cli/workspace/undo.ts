import { type Bytes, toByteString, toText } from "../../../lib/bytes.ts";
import { Failure, UsageError } from "../../../lib/errors.ts";
import { isWithin } from "../../../lib/files.ts";
import type { Change } from "../../../lib/git.ts";
import { relative, resolve } from "node:path";
import { print, tell, warn } from "../../../lib/report.ts";
import { count, printableLine } from "../../../lib/text.ts";
import { restore } from "../../workspace/checkpoint/restore.ts";
import { planReturn, planUndo, type UndoPlan } from "../../workspace/checkpoint/undo_plan.ts";
import { some } from "../../../lib/wording.ts";
import { canAsk, confirm } from "../invocation/ask.ts";
import {
  currentHead,
  describeCheckpoint,
  findCheckpoint,
  storeOf,
  warnOfSkipped,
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
  const { then, changes, skipped } = plan;
  if (changes.length) {
    const lines = changes.map((it) =>
      `  ${verbOf(it)}  ${printableLine(relative(cwd, resolve(root, toText(it.path))) || ".")}`
    );
    const what = then.undone ? "This reverses an undo, and goes" : "This goes";
    tell(`${what} back to ${describeCheckpoint(then)}:\n${lines.join("\n")}`);
  }
  warnOfSkipped(skipped);
  if (head === then.head) return;
  const [from, to] = [then.head, head].map((it) => it?.slice(0, 12) ?? "no commit");
  warn(
    `HEAD has moved from ${from} to ${to}. undo leaves commits, HEAD and the index as they are.`,
  );
}

function refuseBlocked({ blocked }: UndoPlan): void {
  if (!blocked.length) return;
  throw new Failure(
    `${
      some(blocked.map(toText))
    } cannot be put back: something is in the way that undo cannot keep`,
    "It is ignored, too large, unreadable or a repository. Move it, then give undo that path.",
  );
}

export const undo: Handler = async (options, operands) => {
  const context = await openProject(options);
  const paths = operands.map((operand) => inProject(context, operand));
  const checkpoint = findCheckpoint(context, options.to);
  const store = storeOf(context);
  const makePlan = () => (options.to ? planReturn : planUndo)(store, checkpoint, paths);
  const head = await currentHead(context);

  using held = new DisposableStack();
  held.use(await store.lock());
  let plan = await makePlan();
  show(context, plan, head);
  if (!plan.changes.length) {
    refuseBlocked(plan);
    const where = operands.length ? ` at ${some(operands)}` : "";
    return print(`Nothing has changed${where} since ${describeCheckpoint(plan.then)}.`);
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
    plan = await makePlan();
    if (JSON.stringify(plan.changes) !== shown) {
      throw new Failure(
        "nothing was changed: the files are no longer as they were shown",
        "Stop what is writing them, and try again.",
      );
    }
  }
  await restore(store, plan, head);
  print(`Put back ${files}. \`sandbox undo\` reverses this.`);
  refuseBlocked(plan);
};
