/**
 * In the supervisor: sees to it that each of the user's git folders is out of the agent's reach, and
 * stops the sandbox where one is not. This has a queue of its own, and waits for no pass of git.
 */

import { describeError, Failure } from "../../../lib/errors.ts";
import { join } from "node:path";
import { Queue, Wakeup, within } from "../../../lib/time.ts";
import { folderIdentity } from "./exchange/baseline.ts";
import { topOf } from "../../git/mounted_repositories.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { cover, mayCoverNow } from "./cover.ts";
import { type GitFolder, gitFoldersOf, orphans } from "./git_folders.ts";
import { Keeper } from "../covers/keeper.ts";
import { listFile } from "../covers/store/repositories.ts";
import { NestedCovers } from "./nested_covers.ts";
import { NestedLinks } from "./nested_links.ts";
import { stampOf } from "../../../lib/stamps.ts";
import type { Supervision } from "../../sandbox/supervision.ts";

const LOOK_MS = 500;
/** They are found anew this often, or when a `.git` has come or gone, so that idling is cheap. */
const SEARCH_MS = 5000;
/** Git inside is best led to a folder that is full. But the agent can make filling it slow. */
const FILL_MS = 2000;

const keyOf = ({ gitDir }: GitFolder): string => `${gitDir} ${folderIdentity(gitDir)}`;

export class CoverWatch {
  readonly nested: NestedCovers;
  readonly #links = new NestedLinks();
  readonly #queue = new Queue();
  /** The host's git folders that are known to be covered, each with its mark. */
  readonly #covered = new Set<string>();
  /** Whether a git folder that came late has yet to be covered. */
  #isAnyOpen = false;
  /** As of the last search. */
  recent?: { sandbox: Sandbox; gitFolders: GitFolder[] };

  constructor(
    readonly supervision: Supervision,
    readonly fill: (sandbox: Sandbox, gitFolder: GitFolder) => Promise<void>,
  ) {
    this.nested = new NestedCovers(supervision.shared(Keeper));
  }

  /** Whether it is still the folder that was covered. */
  holds(gitFolder: GitFolder): boolean {
    if (gitFolder.nested) return this.nested.holds(gitFolder);
    return gitFolder.kind === "copy" || this.#covered.has(keyOf(gitFolder));
  }

  async #halt(sandbox: Sandbox, error: unknown): Promise<never> {
    // One that was stopped by other means has nothing left to halt. If the engine cannot say, we try.
    if (!await sandbox.isRunning().catch(() => true)) this.supervision.end();
    if (!this.supervision.current()) throw error;
    await this.supervision.halt(sandbox, error);
    throw new Failure(`the sandbox was stopped, because ${describeError(error)}`);
  }

  async #search(sandbox: Sandbox, isAsked: boolean): Promise<GitFolder[]> {
    // The watch over the project's place sees to that.
    if (!await sandbox.hasProject()) return [];
    const all = await gitFoldersOf(sandbox);
    const [lost] = orphans(sandbox, all);
    if (lost) {
      if (await sandbox.hasProject()) throw new Failure(lost);
      return [];
    }
    const gitFolders: GitFolder[] = [];
    for (const gitFolder of all.filter(({ nested }) => !nested)) {
      const key = keyOf(gitFolder);
      if (!this.#covered.has(key)) {
        if (gitFolder.kind === "late" && !isAsked && !mayCoverNow(gitFolder)) continue;
        await cover(sandbox, gitFolder, () => within(FILL_MS, this.fill(sandbox, gitFolder)));
        this.#covered.add(key);
        if (gitFolder.kind === "late") {
          await this.supervision.shared(Keeper).keep(sandbox, { isDue: true });
        }
      }
      gitFolders.push(gitFolder);
    }
    const { copied = [], shared = [] } = Object.groupBy(
      all.filter(({ nested }) => nested),
      ({ mount }) => mount.copy ? "copied" : "shared",
    );
    await this.#links.link(sandbox, copied, isAsked);
    gitFolders.push(...copied, ...await this.nested.cover(sandbox, shared));
    this.#isAnyOpen = gitFolders.length < all.length;
    return gitFolders;
  }

  /** Those that are out of the agent's reach at this moment. If that is unknown, the sandbox is stopped. */
  gitFolders(sandbox: Sandbox, isAsked = false): Promise<GitFolder[]> {
    return this.#queue.run(async () => {
      const gitFolders = await this.#search(sandbox, isAsked).catch((it) =>
        this.#halt(sandbox, it)
      );
      this.recent = { sandbox, gitFolders };
      return gitFolders;
    });
  }

  async run(ending: AbortSignal): Promise<void> {
    const wakeup = new Wakeup();
    ending.addEventListener("abort", () => wakeup.signal());
    let seen: string | undefined;
    for (await wakeup.wait(LOOK_MS); !ending.aborted; await wakeup.wait(LOOK_MS)) {
      await this.supervision.whileDozing();
      const asked = this.recent?.sandbox.record.askedBinds;
      const marks = asked?.map((it) => folderIdentity(join(topOf(it), ".git")));
      const nested = this.recent &&
        stampOf(listFile(this.recent.sandbox)) + this.nested.keeper.layout;
      const now = `${marks} ${nested} ${Math.floor(Date.now() / SEARCH_MS)}`;
      const sandbox = (now !== seen || this.#isAnyOpen) && this.supervision.current();
      if (sandbox) await this.gitFolders(sandbox);
      seen = now;
    }
  }
}
