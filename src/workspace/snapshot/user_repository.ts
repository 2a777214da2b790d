/** The user's repository, as promotion sees it. */

import { Failure } from "../../../lib/errors.ts";
import { list, lstat, readText } from "../../../lib/files.ts";
import { type Bytes, toText } from "../../../lib/bytes.ts";
import type { Git } from "../../../lib/git.ts";
import { join } from "node:path";
import { lastValue, type Setting } from "../../git/config.ts";
import { openInert } from "../../git/inert.ts";
import { OPERATIONS } from "../../git/repository_state.ts";
import type { Identity } from "./identity.ts";

export const emptyTree = (git: Git): Promise<string> =>
  git.line(["hash-object", "-t", "tree", "--stdin"], "");

export class UserRepository {
  private constructor(
    readonly root: string,
    readonly gitDir: string,
    readonly commonDir: string,
    readonly objectFormat: string,
    readonly settings: readonly Setting[],
    readonly git: Git,
  ) {}

  static async open(root: string): Promise<UserRepository> {
    if (!lstat(join(root, ".git"))) {
      throw new Failure(
        `${root} is not the root of a git repository, which a snapshot needs`,
        "Run `git init` there, or keep the config at the repository's root.",
      );
    }
    const { gitDir, commonDir, objectFormat, settings, git } = await openInert(root);
    return new UserRepository(root, gitDir, commonDir, objectFormat, settings, git);
  }

  get objects(): string {
    return join(this.commonDir, "objects");
  }

  get indexLock(): string {
    return join(this.gitDir, "index.lock");
  }

  setting(key: string): string | undefined {
    return lastValue(this.settings, key);
  }

  author(configured: Partial<Identity>): Identity {
    const name = configured.name ?? this.setting("user.name");
    const email = configured.email ?? this.setting("user.email");
    const clean = (text: string) => text.replace(/[<>\n]/g, "").trim();
    if (name && email) return { name: clean(name), email: clean(email) };
    throw new Failure(
      "there is no name and email to put on promoted commits",
      "Set git's user.name and user.email, or promotion.name and promotion.email in the config.",
    );
  }

  /** Nothing on a detached HEAD. */
  async currentBranch(): Promise<string | undefined> {
    return (await this.git.ask(["symbolic-ref", "--quiet", "HEAD"]))?.replace(/^refs\/heads\//, "");
  }

  tip(branch: string): Promise<string | undefined> {
    return this.git.resolve(`refs/heads/${branch}`);
  }

  operationInProgress(): string | undefined {
    return Object.entries(OPERATIONS).find(([marker]) => lstat(join(this.gitDir, marker)))?.[1];
  }

  /** Whether any worktree, this one too, has the branch checked out or is rebasing it. */
  async isInUse(branch: string): Promise<boolean> {
    const ref = `refs/heads/${branch}`;
    const linked = join(this.commonDir, "worktrees");
    const gitDirs = [this.commonDir, ...list(linked).map((name) => join(linked, name))];
    const isRebased = gitDirs.some((gitDir) =>
      ["rebase-merge", "rebase-apply"].some((it) =>
        readText(join(gitDir, it, "head-name"))?.trim() === ref
      )
    );
    return isRebased ||
      await this.git.line(["for-each-ref", "--format=%(worktreepath)", ref]) !== "";
  }

  /** Those of `paths` that one of the user's filters, such as LFS or git-crypt, would act on. */
  async filtered(paths: readonly Bytes[]): Promise<Set<Bytes>> {
    const filters = this.settings.flatMap(({ key }) => /^filter\.(.+)\.\w+$/s.exec(key)?.[1] ?? []);
    if (!filters.length || !paths.length) return new Set();
    const fields = await this.git.fields(
      ["check-attr", "-z", "--stdin", "filter"],
      `${paths.join("\0")}\0`,
    );
    return new Set(
      fields.filter((_, at) => at % 3 === 0 && filters.includes(toText(fields[at + 2]!))),
    );
  }
}
