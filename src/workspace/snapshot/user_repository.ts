/** The user's repository, opened so that git runs no hook, filter or monitor in it. */

import { Failure } from "../../../lib/errors.ts";
import { ancestry, isWithin, list, lstat, readText, realPath } from "../../../lib/files.ts";
import { type Bytes, toText } from "../../../lib/bytes.ts";
import { Git } from "../../../lib/git.ts";
import { join, resolve } from "../../../lib/path.ts";
import { configuredPaths, readSettings, type Setting } from "../git_config.ts";
import type { Identity } from "./identity.ts";

const INERT = [
  "core.hooksPath=/dev/null",
  "core.fsmonitor=false",
  "core.splitIndex=false",
  "submodule.recurse=false",
  "gc.auto=0",
];

const OPERATIONS = {
  "rebase-merge": "a rebase",
  "rebase-apply": "a rebase or git am",
  MERGE_HEAD: "a merge",
  CHERRY_PICK_HEAD: "a cherry-pick",
  REVERT_HEAD: "a revert",
  sequencer: "a cherry-pick or revert",
  BISECT_LOG: "a bisection",
};

export class UserRepository {
  readonly git: Git;
  readonly #filters: string[];

  private constructor(
    readonly root: string,
    readonly gitDir: string,
    readonly commonDir: string,
    readonly objectFormat: string,
    readonly settings: readonly Setting[],
    private readonly configured: readonly string[],
  ) {
    this.#filters = [
      ...new Set(settings.flatMap(({ key }) => /^filter\.(.+)\.\w+$/s.exec(key)?.[1] ?? [])),
    ];
    // The agent writes .gitattributes, and so could choose which of the user's filters runs on what.
    const noFilters = this.#filters.flatMap((name) =>
      ["clean=", "smudge=", "process=", "required=false"].map((it) => `filter.${name}.${it}`)
    );
    this.git = new Git(root, [...INERT, ...noFilters]);
  }

  static async open(root: string): Promise<UserRepository> {
    if (!lstat(join(root, ".git"))) {
      throw new Failure(
        `${root} is not the root of a git repository, which a snapshot needs`,
        "Run `git init` there, or keep the config at the repository's root.",
      );
    }
    const git = new Git(root);
    const [places, settings] = await Promise.all([
      git.line(["rev-parse", "--absolute-git-dir", "--git-common-dir", "--show-object-format"]),
      readSettings(git),
    ]);
    const [gitDir = "", commonDir = "", objectFormat = ""] = places.split("\n");
    const { files, hooks } = await configuredPaths(git, root, settings);
    const common = resolve(root, commonDir);
    return new UserRepository(root, gitDir, common, objectFormat, settings, [...files, ...hooks]);
  }

  get objects(): string {
    return join(this.commonDir, "objects");
  }

  get indexLock(): string {
    return join(this.gitDir, "index.lock");
  }

  setting(key: string): string | undefined {
    return this.settings.findLast((it) => it.key === key)?.value;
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

  #gitDirs(): string[] {
    const linked = join(this.commonDir, "worktrees");
    return [this.commonDir, ...list(linked).map((name) => join(linked, name))];
  }

  /** Git changes nothing that concerns the branch without making a lock file in one of these. */
  signsOfChange(branch: string): string[] {
    const refs = ancestry(join(this.commonDir, "refs/heads", branch)).filter((it) =>
      isWithin(it, this.commonDir)
    );
    return [
      ...this.#gitDirs(),
      ...refs,
      ...["worktrees", "reftable"].map((it) => join(this.commonDir, it)),
    ];
  }

  /** Whether any worktree, this one too, has the branch checked out or is rebasing it. */
  async isInUse(branch: string): Promise<boolean> {
    const ref = `refs/heads/${branch}`;
    const isRebased = this.#gitDirs().some((gitDir) =>
      ["rebase-merge", "rebase-apply"].some((it) =>
        readText(join(gitDir, it, "head-name"))?.trim() === ref
      )
    );
    return isRebased ||
      await this.git.line(["for-each-ref", "--format=%(worktreepath)", ref]) !== "";
  }

  /** The hooks folder and the files that the config is read from, as written and as they lead. */
  executablePaths(): string[] {
    return this.configured.flatMap((path) => {
      try {
        return [path, realPath(path)];
      } catch {
        // An include for another account, in a folder that the user may not enter.
        return [path];
      }
    });
  }

  /** Those of `paths` that one of the user's filters, such as LFS or git-crypt, would act on. */
  async filtered(paths: readonly Bytes[]): Promise<Set<Bytes>> {
    if (!this.#filters.length || !paths.length) return new Set();
    const fields = await this.git.fields(
      ["check-attr", "-z", "--stdin", "filter"],
      `${paths.join("\0")}\0`,
    );
    return new Set(
      fields.filter((_, at) => at % 3 === 0 && this.#filters.includes(toText(fields[at + 2]!))),
    );
  }
}
