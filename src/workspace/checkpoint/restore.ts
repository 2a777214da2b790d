/** Carries out an undo. Git does the writing: it replaces a link on the way, and never follows it. */

import { type Bytes, toText } from "../../../lib/bytes.ts";
import { describeError, Failure } from "../../../lib/errors.ts";
import { some } from "../../../lib/wording.ts";
import { compare } from "./compare.ts";
import { inspect, isText, refusePipesAbove } from "./disk.ts";
import { prune } from "./prune.ts";
import type { Checkpoint, Store } from "./store.ts";
import type { UndoPlan } from "./undo_plan.ts";

async function setModes(root: string, modes: [Bytes, number][]): Promise<void> {
  const onDisk = await inspect(root, modes.map(([path]) => path));
  for (const [path, mode] of modes) {
    if (onDisk.get(path)?.kind !== "file" || !isText(path)) continue;
    Deno.chmodSync(`${root}${toText(`/${path}`)}`, mode);
  }
}

async function write(store: Store, { then, changes }: UndoPlan): Promise<void> {
  const inProject = store.inProject(then.settings);
  const [created, restored] = [
    changes.filter((it) => !it.before),
    changes.filter((it) => it.before),
  ];
  if (created.length) {
    const git = store.withScratchIndex(inProject);
    await git.stage(created);
    await git.run(["read-tree", "--reset", "-u", await git.line(["mktree"], "")]);
  }
  const git = store.withScratchIndex(inProject);
  await git.stage(restored.map(({ path, before }) => ({ path, after: before })));
  await git.run(["checkout-index", "--all", "--force"]);
  const paths = new Set(restored.map(({ path }) => path));
  await setModes(store.root, then.modes.filter(([path]) => paths.has(path)));
}

/** Under the lock that the plan was made under. Returns the checkpoint of what was there before. */
export async function restore(store: Store, plan: UndoPlan, head?: string): Promise<Checkpoint> {
  const { then, now, changes } = plan;
  const undone = changes.map(({ path }) => path);
  await refusePipesAbove(store.root, undone);
  const { rules, settings } = then;
  const saved = store.save({ ...now, rules, settings, head, command: "undo", undone });
  try {
    await write(store, plan);
    // Git only warns of a file that it cannot remove.
    const paths = new Set(undone);
    const left = (await compare(store, then)).changes.filter(({ path }) => paths.has(path));
    if (left.length) throw new Error(`${some(left.map((it) => toText(it.path)))} did not change`);
  } catch (error) {
    throw new Failure(
      `not everything was put back: ${describeError(error)}`,
      `Mend that, and run it again with --to ${then.id}. Checkpoint ${saved.id} has the files as they were.`,
    );
  }
  await prune(store);
  return saved;
}
