/**
 * The host-owned repository in which the agent's objects are checked. A snapshot's holds only what
 * the agent has seen or sent, and borrows nothing from the user's: an object that the agent merely
 * names, such as an excluded file's, is not found there.
 */

import { describeError, Failure } from "../../lib/errors.ts";
import { makePrivateFolder, remove } from "../../lib/files.ts";
import { Git, NO_USER_CONFIG, quotedPath } from "../../lib/git.ts";
import { glob } from "../../lib/glob.ts";
import { join } from "node:path";
import { RESCUE } from "../workspace/snapshot/ledger.ts";

const DEFAULT_MAX_MB = 256;

/** In bytes. */
export function maxTransfer(settings: { "max-size-mb"?: number }): number {
  return (settings["max-size-mb"] ?? DEFAULT_MAX_MB) * 1024 ** 2;
}

export function overTransferLimit(maxBytes: number, what = "it holds"): string {
  return `${what} more than promotion.max-size-mb, which is ${maxBytes / 1024 ** 2}`;
}

/** `check` makes git refuse broken objects, and names such as `.git` and `..`. */
export async function indexChecked(
  git: Git,
  pack: Uint8Array,
  maxBytes: number,
  check = "--strict",
): Promise<void> {
  const limited = git.with({ GIT_ALLOC_LIMIT: `${maxBytes + 1024 * 1024}` });
  await limited.run(["index-pack", "--stdin", check], pack).catch((error) => {
    // A file that packs well passes the limit on the pack, and git's words are all that tell of it.
    if (!/attempting to allocate \d+ over limit/.test(describeError(error))) throw error;
    throw new Failure(overTransferLimit(maxBytes, "a file in it has"));
  });
}

/** Git's reason for refusing objects. A full disk is no fault of theirs, and is thrown on. */
export function refusalOf(error: unknown): string {
  if (/No space left on device|Disk quota exceeded/.test(describeError(error))) throw error;
  return describeError(error).replace(/^git .*? status \d+: /, "").replaceAll("\n", "; ");
}

export class Quarantine {
  readonly path: string;
  readonly git: Git;

  constructor(readonly folder: string) {
    this.path = join(folder, "quarantine.git");
    this.git = new Git(this.path, ["core.hooksPath=/dev/null"], {
      ...NO_USER_CONFIG,
      GIT_DIR: this.path,
    });
  }

  async create(objectFormat: string): Promise<void> {
    remove(this.path);
    makePrivateFolder(this.path);
    await this.git.run([
      "init",
      "--quiet",
      "--bare",
      "--template=",
      `--object-format=${objectFormat}`,
    ]);
  }

  /** A git that reads our objects and `others`, and writes new ones to a folder that is thrown away. */
  scratch(
    others: readonly string[],
  ): { git: Git; folder: string; borrow(instead: readonly string[]): void } & Disposable {
    const folder = join(this.folder, "scratch");
    remove(folder);
    makePrivateFolder(join(folder, "info"));
    const borrow = (folders: readonly string[]) =>
      Deno.writeTextFileSync(
        join(folder, "info/alternates"),
        [join(this.path, "objects"), ...folders].map((it) => `${quotedPath(it)}\n`).join(""),
      );
    borrow(others);
    const git = this.git.with({
      GIT_OBJECT_DIRECTORY: folder,
      GIT_INDEX_FILE: join(folder, "index"),
    });
    return { git, folder, borrow, [Symbol.dispose]: () => remove(folder) };
  }

  async keep(name: string, commit: string): Promise<void> {
    await this.git.run(["update-ref", `refs/kept/${name}`, commit]);
  }

  kept(name: string): Promise<string | undefined> {
    return this.git.resolve(`refs/kept/${name}`);
  }

  /** For objects of our own making. */
  async store(pack: Uint8Array): Promise<void> {
    await this.git.run(["index-pack", "--stdin"], pack);
  }

  /** For the agent's. */
  async admit(pack: Uint8Array, tip: string, maxBytes: number): Promise<void> {
    try {
      await indexChecked(this.git, pack, maxBytes);
      if (await this.git.line(["cat-file", "-t", tip]) !== "commit") {
        throw new Error("main is not a commit");
      }
      await this.git.run(["rev-list", "--objects", "--quiet", tip, "--not", "--all"]);
    } catch (error) {
      throw new Failure(
        `the agent's commits were refused: ${refusalOf(error)}`,
        "Inside, take them off main with `git reset`.",
      );
    } finally {
      glob(this.path, "objects/pack/tmp_*").forEach(remove);
    }
    await this.keep("tip", tip);
  }

  /** Why it cannot be used, if an object or a ref that was kept can no longer be read. */
  async damage(): Promise<Failure | undefined> {
    const { code } = await this.git.attempt(["rev-list", "--objects", "--quiet", "--all"]);
    return code === 128 ? new Failure(`${this.path} is damaged`, RESCUE) : undefined;
  }

  /** Each transfer leaves a pack. Once there are many, those that nothing needs go. */
  async tidy(): Promise<void> {
    if (glob(this.path, "objects/pack/*.pack").length < 64) return;
    await this.git.run(["repack", "-a", "-d", "-q", "--window=0", "--no-write-bitmap-index"]);
  }
}
