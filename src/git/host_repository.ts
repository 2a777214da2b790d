/** The user's repository. Git there is shown no setting that could name a program, and no working tree. */

import { Failure } from "../../lib/errors.ts";
import { linkTarget, lstat, realPath, smallText, walk } from "../../lib/files.ts";
import { Git } from "../../lib/git.ts";
import { join, resolve } from "node:path";
import { isPartialClone, isTrue, lastValue, type Setting } from "./config.ts";
import { openInert } from "./inert.ts";
import type { Repository } from "./layout.ts";
import type { RepositoryState } from "./repository_state.ts";
import { ScriptedRepository } from "./scripted_repository.ts";

const DATA = "HEAD index objects refs packed-refs reftable logs shallow lfs worktrees".split(" ");
const MAX_REFS = 1_000_000;

export function isRepository({ gitDir, common }: Repository): boolean {
  return [join(gitDir, "HEAD"), join(common, "objects"), join(common, "refs")].every(lstat);
}

/**
 * What would lead git from this folder into another repository, which the agent would then be sent
 * or would write to. The folder may be of the agent's own making, from before it was covered.
 */
export function wayOutOf({ gitDir, common }: Repository): string | undefined {
  const named = smallText(join(gitDir, "commondir")).trim();
  if (realPath(resolve(gitDir, named)) !== common) return join(gitDir, "commondir");
  const alternates = join(common, "objects/info/alternates");
  if (/^[^#\n]/m.test(smallText(alternates))) return alternates;
  let link = [gitDir, common].flatMap((it) => DATA.map((name) => join(it, name))).find(linkTarget);
  for (const name of link ? [] : ["refs", "logs", "reftable", "objects", "lfs"]) {
    walk(join(common, name), MAX_REFS, (entry, folder) => {
      if (entry.isSymlink) link = join(folder, entry.name);
      return !/^(objects|lfs)$/.test(name) || !/^[\da-f]{2}$/.test(entry.name);
    });
  }
  return link;
}

export class HostRepository extends ScriptedRepository {
  private constructor(
    readonly repository: Repository,
    readonly git: Git,
    readonly settings: readonly Setting[],
    readonly objectFormat: string,
  ) {
    const { gitDir, common } = repository;
    const isBare = isTrue(lastValue(settings, "core.bare"));
    super((...call) => git.script(...call), gitDir === common || isBare ? "" : common);
  }

  static async open(repository: Repository): Promise<HostRepository> {
    const { gitDir, common } = repository;
    const way = wayOutOf(repository);
    if (way) {
      throw new Failure(
        `${way} leads to another repository, which the sandbox may not see`,
        way.endsWith("alternates")
          ? "Run `git repack -a -d` and delete that file, or use --snapshot."
          : "Work in a plain clone, or use --snapshot.",
      );
    }
    // Git is not left to find the folder by a `.git` file that the agent may have reached.
    const reader = new Git(gitDir, [], { GIT_DIR: gitDir, GIT_WORK_TREE: gitDir });
    const { git: inert, settings, objectFormat } = await openInert(gitDir, reader);
    const noTree = ["core.untrackedCache=keep", "sparse.expectFilesOutsideOfPatterns=true"];
    const { env, timeoutMs, during } = inert.with({ COMMON: common });
    const git = new Git(gitDir, [...inert.settings, ...noTree], env, timeoutMs, during);
    return new HostRepository(repository, git, settings, objectFormat);
  }

  #is(key: string): boolean {
    return isTrue(lastValue(this.settings, key));
  }

  get isBare(): boolean {
    return this.repository.gitDir === this.repository.common && this.#is("core.bare");
  }

  get isSparse(): boolean {
    return this.#is("core.sparsecheckout");
  }

  get foldsCase(): boolean {
    return this.#is("core.ignorecase");
  }

  get isPartial(): boolean {
    return isPartialClone(this.settings);
  }

  /** Whether it has all that its commits lead to. */
  get isWhole(): boolean {
    return !this.isPartial && !lstat(join(this.repository.common, "shallow"));
  }

  get usesLfs(): boolean {
    return this.settings.some(({ key }) => key.startsWith("filter.lfs."));
  }

  get remotes(): Set<string> {
    return new Set(this.settings.flatMap(({ key }) => /^remote\.(.+)\.url$/s.exec(key)?.[1] ?? []));
  }

  override async read(): Promise<RepositoryState> {
    const state = await super.read();
    if (typeof state === "string") throw new Failure(`this machine has no ${state}`);
    return state;
  }

  async has(oid: string): Promise<boolean> {
    return (await this.git.attempt(["cat-file", "-e", oid])).code === 0;
  }

  /** What is no commit, or has gone, is nobody's ancestor. */
  isAncestor(older: string, newer: string): Promise<boolean> {
    return this.git.isAncestor(older, newer).catch(() => false);
  }

  /** Whether a branch, a tag, a remote or one of `others` leads to it. */
  async reaches(oid: string, others: readonly string[] = []): Promise<boolean> {
    const args = ["rev-list", "--objects", "--max-count=1", "--missing=allow-any", oid];
    const { code, stdout } = await this.git.attempt(
      [...args, "--not", "--branches", "--tags", "--remotes", ...others],
    );
    return code === 0 && stdout === "";
  }
}
