/**
 * A project's checkpoints: a record for each, and a git directory of our own for their content. It
 * borrows nothing from the user's repository, so no `gc` there can harm it.
 */

import { list, lstat, makePrivateFolder, remove, writeAtomic } from "../../../lib/files.ts";
import { type Change, Git, NO_USER_CONFIG } from "../../../lib/git.ts";
import { lock } from "../../../lib/lock.ts";
import { join } from "node:path";
import { projectKey } from "../../config/project/index.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { type Checkpoint, readCheckpoint, writeCheckpoint } from "./record.ts";

/** These outrank the project's `.gitattributes`, so bytes go in and come out as they are. */
const ATTRIBUTES = "* -text -filter -ident !eol !working-tree-encoding !diff\n";

const SETTINGS = [
  "core.attributesFile=/dev/null",
  "core.excludesFile=/dev/null",
  "core.protectNTFS=false",
  "core.compression=1",
  // After an undo, ours is the only copy.
  "core.fsync=objects,derived-metadata,index",
  "core.fsyncMethod=batch",
];

export const storesFolder = (stateDir: string): string => join(stateDir, "checkpoints");

export class Store {
  readonly folder: string;
  /** Knows nothing of the project's folder. */
  readonly git: Git;

  constructor(stateDir: string, readonly key: string, readonly root: string) {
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
    return readCheckpoint(this.path(`${id}.json`));
  }

  /** The newest first, each read only when it is reached. */
  *all(): Generator<Checkpoint, undefined> {
    for (const id of this.ids()) {
      const checkpoint = this.read(id);
      if (checkpoint) yield checkpoint;
    }
  }

  /** The checkpoints whose commands have not been seen to end. Each has a file in `open/`. */
  openIds(): number[] {
    return list(this.path("open")).filter((name) => /^\d+$/.test(name)).map(Number);
  }

  save(content: Omit<Checkpoint, "id">, id = (this.ids()[0] ?? 0) + 1): Checkpoint {
    const checkpoint = { ...content, id };
    writeCheckpoint(this.path(`${id}.json`), checkpoint);
    return checkpoint;
  }
}

export async function storeFor({ slot, record }: Sandbox): Promise<Store> {
  return new Store(slot.host.stateDir, await projectKey(record.anchor), record.project);
}
