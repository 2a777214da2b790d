/** Carries out an undo. Git does the writing: it replaces a link on the way, and never follows it. */

import { type Bytes, toText } from "../../../lib/bytes.ts";
import { describeError, Failure } from "../../../lib/errors.ts";
import type { Entry } from "../../../lib/git.ts";
import { some } from "../../../lib/wording.ts";
import { compare } from "./compare.ts";
import { inspect, isText, onHost, refusePipesAbove } from "./disk.ts";
import { isLarge, restoreLarge } from "./large.ts";
import type { Checkpoint } from "./record.ts";
import type { Viewer } from "./scan.ts";
import type { Store } from "./store.ts";
import type { UndoPlan } from "./undo_plan.ts";

async function setModes(root: string, modes: [Bytes, number][]): Promise<void> {
  const onDisk = await inspect(root, modes.map(([path]) => path));
  for (const [path, mode] of modes) {
    if (onDisk.get(path)?.kind !== "file" || !isText(path)) continue;
    Deno.chmodSync(onHost(root, path), mode);
  }
}

async function write(store: Store, { then, changes }: UndoPlan): Promise<void> {
  const inProject = store.inProject(then.settings);
  const [created, restored] = [
    changes.filter((it) => !it.before),
    changes.filter((it) => it.before),
  ];
  // An empty file holds a large one's place, so that git makes the way to it.
  const empty = `100644 ${await store.git.line(["hash-object", "-w", "--stdin"], "")}`;
  const staged = (path: Bytes, entry?: Entry) => ({ path, after: isLarge(entry) ? empty : entry });
  if (created.length) {
    const git = store.withScratchIndex(inProject);
    await git.stage(created.map(({ path, after }) => staged(path, after)));
    await git.run(["read-tree", "--reset", "-u", await git.line(["mktree"], "")]);
  }
  const git = store.withScratchIndex(inProject);
  await git.stage(restored.map(({ path, before }) => staged(path, before)));
  await git.run(["checkout-index", "--all", "--force"]);
  const paths = new Set(restored.map(({ path }) => path));
  await setModes(store.root, then.modes.filter(([path]) => paths.has(path)));
  const large = new Set(restored.filter((it) => isLarge(it.before)).map(({ path }) => path));
  for (const file of then.large) if (large.has(file.path)) await restoreLarge(store, file);
}

/** Under the lock that the plan was made under. Returns the checkpoint of what was there before. */
export async function restore(viewer: Viewer, plan: UndoPlan, head?: string): Promise<Checkpoint> {
  const { store } = viewer;
  const { then, now, changes } = plan;
  const undone = changes.map(({ path }) => path);
  await refusePipesAbove(store.root, undone);
  const [takenAt, { settings }] = [new Date().toISOString(), then];
  const saved = store.save({ ...now, takenAt, settings, head, command: "undo", undone });
  try {
    await write(store, plan);
    const result = await compare(viewer, then);
    const end = { ...result.now, at: new Date().toISOString(), later: [] };
    store.save({ ...saved, end }, saved.id);
    // Git only warns of a file that it cannot remove. One that goes back to a commit still differs.
    const wanted = new Map(changes.map(({ path, before }) => [path, before]));
    const left = result.changes.filter(({ path, before, after }) =>
      wanted.has(path) && (wanted.get(path) === before || wanted.get(path) !== after)
    );
    if (left.length) throw new Error(`${some(left.map((it) => toText(it.path)))} did not change`);
  } catch (error) {
    throw new Failure(
      `not everything was put back: ${describeError(error)}`,
      `Mend that, and run it again with --to ${then.id}. Checkpoint ${saved.id} has the files as they were.`,
    );
  }
  return saved;
}
