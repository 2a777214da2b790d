/** Lays the agent's steps on the user's branch, in scratch space: nothing of the user's is touched. */

import { type Bytes, toByteString, toText } from "../../../lib/bytes.ts";
import {
  type Change,
  type Entry,
  foldersAbove,
  type Git,
  GITLINK,
  modeOf,
  oidOf,
  quotedPath,
} from "../../../lib/git.ts";
import { join } from "node:path";
import type { Step } from "./history.ts";
import { type Identity, reattribute } from "./identity.ts";
import type { PathTest } from "../paths/snapshot_lists.ts";
import { compose } from "../../git/changes.ts";

export class Collision extends Error {
  constructor(readonly path: Bytes, why: string, readonly remedy: string) {
    super(`${toText(path)} ${why}`);
  }
}

const MERGE_INSIDE =
  "Run `sandbox sync --from-host` and have the agent merge, or take back your own change.";

/** The user's tree as the steps change it. */
class Tree {
  readonly #filesUnder = new Map<Bytes, number>();

  constructor(readonly files: Map<Bytes, Entry>) {
    for (const path of files.keys()) this.#count(path, 1);
  }

  #count(path: Bytes, by: number): void {
    for (const folder of foldersAbove(path)) {
      this.#filesUnder.set(folder, (this.#filesUnder.get(folder) ?? 0) + by);
    }
  }

  #set(path: Bytes, entry: Entry | undefined): void {
    this.#count(path, Number(entry !== undefined) - Number(this.files.has(path)));
    if (entry) this.files.set(path, entry);
    else this.files.delete(path);
  }

  /** Refuses, and changes nothing, if a file and a folder would then share a name. */
  apply(changes: readonly Change[]): void {
    for (const { path, after } of changes) this.#set(path, after);
    const clash = changes.find(({ path, after }) =>
      after && (this.#filesUnder.get(path) || foldersAbove(path).some((it) => this.files.has(it)))
    );
    if (!clash) return;
    for (const { path, before } of changes) this.#set(path, before);
    throw new Collision(
      clash.path,
      "is a file on one side and a folder on the other",
      MERGE_INSIDE,
    );
  }
}

export interface Scratch {
  git: Git;
  folder: string;
}

/** A three-way merge of one file. Git's own, with no attributes or drivers in play. */
async function mergeFile(
  { git, folder }: Scratch,
  versions: [Entry, Entry, Entry],
): Promise<Entry | undefined> {
  const [ours, base, theirs] = versions.map(modeOf);
  if (!versions.every((entry) => entry.startsWith("100"))) return undefined;
  const files = await Promise.all(versions.map(async (entry, index) => {
    const path = join(folder, `version-${index}`);
    Deno.writeFileSync(path, (await git.run(["cat-file", "blob", oidOf(entry)])).bytes);
    return path;
  }));
  const { code, bytes } = await git.attempt(["merge-file", "--stdout", "--quiet", ...files]);
  if (code !== 0) return undefined;
  const oid = await git.line(["hash-object", "-w", "--no-filters", "--stdin"], bytes);
  return `${ours === base ? theirs : ours} ${oid}`;
}

async function rebased(
  scratch: Scratch,
  tree: Tree,
  isLeftOut: PathTest,
  change: Change,
): Promise<Change[]> {
  const { path, before, after } = change;
  const ours = tree.files.get(path);
  const submodule = foldersAbove(path).find((it) => tree.files.get(it)?.startsWith(GITLINK));
  if (submodule) {
    const remedy = "Changes to a submodule cannot be promoted. Have the agent revert them.";
    throw new Collision(path, `lies in the submodule ${toText(submodule)}`, remedy);
  }
  // Even a right guess at its content must not make the file the agent's to delete later.
  if (ours && !before && isLeftOut(path)) {
    throw new Collision(
      path,
      "was left out of the snapshot, and the agent adds its own",
      "Have the agent remove it.",
    );
  }
  if (ours === after) return [];
  const merged = ours === before
    ? after
    : ours && before && after && await mergeFile(scratch, [ours, before, after]);
  if (ours !== before && !merged) {
    throw new Collision(path, "was changed both by your commits and by the agent's", MERGE_INSIDE);
  }
  return merged === ours ? [] : [{ path, before: ours, after: merged }];
}

function folded(steps: readonly Step[]): Step {
  const message = steps.map((step) => step.message.replace(/\n*$/, "\n")).join("\n");
  return { ...steps.at(-1)!, message, changes: compose(steps.map(({ changes }) => changes)) };
}

/**
 * The steps as they apply to `files`. A step that collides is joined with those after it until the
 * collision is undone, so the agent can mend one with a further commit.
 */
export async function rebase(
  scratch: Scratch,
  files: Map<Bytes, Entry>,
  steps: readonly Step[],
  isLeftOut: PathTest,
): Promise<Step[]> {
  const tree = new Tree(files);
  const result: Step[] = [];
  for (let first = 0, last = 0; last < steps.length;) {
    const step = first === last ? steps[first]! : folded(steps.slice(first, last + 1));
    try {
      const changes: Change[] = [];
      for (const change of step.changes) {
        changes.push(...await rebased(scratch, tree, isLeftOut, change));
      }
      tree.apply(changes);
      // A commit that was empty on purpose is kept. One that the user has made too is not.
      if (changes.length || first === last && !step.changes.length) {
        result.push({ ...step, changes });
      }
      first = ++last;
    } catch (error) {
      const mends = ({ changes }: Step, index: number) =>
        index > last && changes.some(({ path }) => path === (error as Collision).path);
      if (!(error instanceof Collision) || (last = steps.findIndex(mends)) < 0) throw error;
    }
  }
  return result;
}

/** Makes all the commits with one process, and returns the last. */
export async function commitAll(
  git: Git,
  parent: string | undefined,
  steps: readonly Step[],
  from: Identity,
  to: Identity,
): Promise<string> {
  const person = toByteString(`${to.name} <${to.email}>`);
  const now = `${Math.floor(Date.now() / 1000)} ${/[+-]\d{4}/.exec(new Date().toTimeString())![0]}`;
  const commits = steps.map((step, index) => {
    const message = reattribute(step.message, from, to);
    const isSound = /^\d{1,11} [+-](0\d|1[0-3])[0-5]\d$/.test(step.date ?? "");
    return [
      "commit refs/replay",
      "mark :1",
      `author ${person} ${isSound ? step.date : now}`,
      `committer ${person} ${now}`,
      `data ${message.length}\n${message}`,
      ...index === 0 && parent ? [`from ${parent}`] : [],
      ...step.changes.filter(({ after }) => !after).map(({ path }) => `D ${quotedPath(path)}`),
      ...step.changes.filter(({ after }) => after).map(({ path, after }) =>
        `M ${after} ${quotedPath(path)}`
      ),
      "\n",
    ].join("\n");
  });
  // The closing reset leaves no ref behind.
  return await git.line(
    ["fast-import", "--quiet", "--done"],
    `${commits.join("")}get-mark :1\nreset refs/replay\n\ndone\n`,
  );
}
