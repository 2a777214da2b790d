/** Checks that `undo` takes back what a command did, and nothing else. For throwaways only. */

import { readText, remove } from "../../lib/files.ts";
import { join } from "node:path";
import { which } from "../../lib/process.ts";
import { restore } from "../workspace/checkpoint/restore.ts";
import { beginRun, viewerOf } from "../workspace/checkpoint/runs.ts";
import { Store } from "../workspace/checkpoint/store.ts";
import { planUndo } from "../workspace/checkpoint/undo_plan.ts";
import { flush } from "../workspace/sync/flush.ts";
import { write } from "./canaries.ts";
import { type Check, fail, inside, pass, type Subject } from "./check.ts";

const FOLDER = "ignored-notes";

/**
 * Has a command delete `draft`, in a folder that git ignores, and then lets the user write `later`.
 * Gives what those two hold after an undo.
 */
async function wreckAndUndo(subject: Subject): Promise<{ draft?: string; later?: string }> {
  const { sandbox, config: { project }, canaries, token } = subject;
  const at = (name: string) => join(project, FOLDER, name);
  const rules = join(project, ".gitignore");
  const before = readText(rules);
  using tidying = new DisposableStack();
  tidying.defer(() => before === undefined ? remove(rules) : write(rules, before));
  tidying.defer(() => remove(at("")));
  write(rules, `${before ?? ""}\n/${FOLDER}\n`);
  write(at("draft"), token);
  write(at("later"), "before");
  await flush(sandbox);

  const store = new Store(canaries!.folder, "undo", project);
  tidying.defer(() => remove(store.folder));
  const look = () => viewerOf(sandbox.slot.host, store, sandbox);
  using run = await beginRun(look, "selftest");
  await inside(subject, `rm ${FOLDER}/draft`);
  await flush(sandbox);
  await run.end();
  if (readText(at("draft"))) throw new Error("the file could not be deleted inside");
  write(at("later"), token);

  using _ = await store.lock();
  const plan = await planUndo(look(), store.read(run.checkpoint.id)!, [FOLDER]);
  if (plan.changes.length) await restore(look(), plan);
  return { draft: readText(at("draft")), later: readText(at("later")) };
}

const skip = (): string | false => !which("git") && "git is not installed";

export const UNDO_CHECKS: readonly Check[] = [
  {
    id: "undo",
    skip,
    judge: async (_, subject) =>
      (await wreckAndUndo(subject)).draft === subject.token
        ? pass("an ignored file that was deleted inside came back")
        : fail("an ignored file that was deleted inside is gone for good"),
  },
  {
    id: "undo-agent-only",
    skip,
    judge: async (_, subject) =>
      (await wreckAndUndo(subject)).later === subject.token
        ? pass("an edit made after the command ended outlasted the undo")
        : fail("undo took back an edit that was made after the command ended"),
  },
];
