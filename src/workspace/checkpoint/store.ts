/**
 * A project's checkpoints: a record for each, and a git directory of our own for their content. It
 * borrows nothing from the user's repository, so no `gc` there can harm it.
 */

import { list, lstat, makePrivateFolder, remove, writeAtomic } from "../../../lib/files.ts";
import { type Change, Git, NO_USER_CONFIG } from "../../../lib/git.ts";
import { lock } from "../../../lib/lock.ts";
import { join } from "node:path";
import { readStored, writeStored } from "../../../lib/stored.ts";
import * as v from "valibot";

const SKIPPED = v.object({
  /** A folder's ends in a slash. */
  path: v.string(),
  reason: v.picklist(["large", "repository", "unreadable", "name"]),
});

/** The project's files at one moment. Paths and rules are `Bytes`, here and below. */
export const TREE = v.object({
  tree: v.string(),
  /** Permissions other than those that git would give a file. */
  modes: v.array(v.tuple([v.string(), v.number()])),
  skipped: v.array(SKIPPED),
});

const CHECKPOINT = v.object({
  ...TREE.entries,
  id: v.number(),
  takenAt: v.string(),
  /** Every ignore rule, as one file at the project's root would have them. */
  rules: v.string(),
  /** Git's settings that say how names compare, each as `key=value`. */
  settings: v.array(v.string()),
  /** What was about to run. */
  command: v.string(),
  head: v.optional(v.string()),
  /** Only in one that `undo` took: the paths that it went on to change. */
  undone: v.optional(v.array(v.string())),
});

export type Skipped = v.InferOutput<typeof SKIPPED>;
export type TreeRecord = v.InferOutput<typeof TREE>;
export type Checkpoint = v.InferOutput<typeof CHECKPOINT>;

const FORMAT = {
  version: 1,
  shape: CHECKPOINT,
  remedy: "Remove it. The other checkpoints do not need it.",
};

/** These outrank the project's `.gitattributes`, so bytes go in and come out as they are. */
const ATTRIBUTES = "* -text -filter -ident !eol !working-tree-encoding !diff\n";

const SETTINGS = [
  "core.attributesFile=/dev/null",
  "core.excludesFile=/dev/null",
  "core.protectNTFS=false",
  "core.compression=1",
  // After an undo, ours is the only copy.
  "core.fsync=objects,index",
  "core.fsyncMethod=batch",
];

export const storesFolder = (stateDir: string): string => join(stateDir, "checkpoints");

export class Store {
  readonly folder: string;
  /** Knows nothing of the project's folder. */
  readonly git: Git;

  constructor(stateDir: string, key: string, readonly root: string) {
    this.folder = join(storesFolder(stateDir), key);
    const env = { ...NO_USER_CONFIG, GIT_ATTR_NOSYSTEM: "1", GIT_DIR: this.path("git") };
    this.git = new Git(this.folder, SETTINGS, env);
  }

  path(name: string): string {
    return join(this.folder, name);
  }

  /** Git with the project for its working tree, and still none of the project's config. */
  inProject(settings: readonly string[], timeoutMs?: number): Git {
    const env = { ...this.git.env, GIT_WORK_TREE: this.root };
    return new Git(this.root, [...SETTINGS, ...settings], env, timeoutMs);
  }

  /** Held for all that reads or writes the git directory. */
  async lock(): Promise<Disposable> {
    const held = await lock(this.path("lock"), "another checkpoint");
    if (!lstat(this.path("git/HEAD"))) {
      for (const name of ["objects", "refs", "info"]) makePrivateFolder(this.path(`git/${name}`));
      writeAtomic(this.path("git/config"), "[core]\nbare = true\n");
      writeAtomic(this.path("git/info/attributes"), ATTRIBUTES);
      writeAtomic(this.path("git/HEAD"), "ref: refs/heads/none\n");
    }
    return held;
  }

  /** `git` with an empty index, which lasts until the next call. */
  withScratchIndex(git = this.git): Git {
    const path = this.path("git/scratch");
    [path, `${path}.lock`].forEach(remove);
    return git.with({ GIT_INDEX_FILE: path });
  }

  /** `tree` with these changes made. */
  async edited(tree: string, changes: readonly Change[]): Promise<string> {
    const git = this.withScratchIndex();
    await git.run(["read-tree", tree]);
    await git.stage(changes);
    return await git.line(["write-tree"]);
  }

  /** The newest first. */
  ids(): number[] {
    return list(this.folder).filter((name) => /^\d+\.json$/.test(name))
      .map((name) => parseInt(name)).sort((a, b) => b - a);
  }

  read(id: number): Checkpoint | undefined {
    return readStored(this.path(`${id}.json`), FORMAT);
  }

  /** The newest first, each read only when it is reached. */
  *all(): Generator<Checkpoint, undefined> {
    for (const id of this.ids()) {
      const checkpoint = this.read(id);
      if (checkpoint) yield checkpoint;
    }
  }

  /** The last that was taken before a command. */
  latest(): Checkpoint | undefined {
    return this.all().find(({ undone }) => !undone);
  }

  save(content: Omit<Checkpoint, "id" | "takenAt">, id = (this.ids()[0] ?? 0) + 1): Checkpoint {
    const checkpoint = { ...content, id, takenAt: new Date().toISOString() };
    writeStored(this.path(`${id}.json`), FORMAT, checkpoint);
    return checkpoint;
  }
}
