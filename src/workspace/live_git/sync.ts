/** In the supervisor: carries git's state as it changes, and answers each flush. */

import { describeError, Failure } from "../../../lib/errors.ts";
import { isAsSeen } from "../../../lib/stamps.ts";
import { Queue, sleep, Wakeup, within } from "../../../lib/time.ts";
import type { Pair } from "./exchange/pair.ts";
import { InnerWatcher } from "../../git/watcher.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { type Flush, type Flushed, TOO_LATE } from "../copy/flushed.ts";
import { CoverWatch } from "./cover_watch.ts";
import type { Supervision } from "../../sandbox/supervision.ts";
import { folderOf, type GitFolder } from "./git_folders.ts";
import { withNested } from "./nested_report.ts";
import { allowances, Rounds } from "./round.ts";
import { inside } from "../../inside/runner.ts";
import { COVER_NESTED } from "./slices.ts";
import { Keeper } from "../covers/keeper.ts";
import { GIT_SIGN, LISTEN } from "../signing/slices.ts";

const LOOK_MS = 500;
/** A pass that failed is tried again after this, or at the next flush. */
const RETRY_MS = 5000;
/** A start has better uses for the engine than another shell. */
const WATCH_AFTER_MS = 700;
const WATCH_START_MS = 60_000;
/** How long a flush waits for a git command that is at work. */
const PATIENCE_MS = 2000;
/** A lock on an index that lasts longer is taken for an open editor's, or one that was left behind. */
const CHECKOUT_MS = 20_000;

export class GitSync {
  readonly covers: CoverWatch;
  readonly #queue = new Queue();
  readonly #rounds: Rounds;
  #watch?: InnerWatcher;
  #watchedSince = 0;
  #isStartingWatch = false;
  #catchingUp?: Promise<unknown>;
  #lockedSince?: number;
  #signing?: Promise<void>;
  /** Set if there are filtered copies. */
  bringFiles?: Pair["bringFiles"];

  constructor(readonly supervision: Supervision) {
    this.#rounds = new Rounds(
      inside,
      (...request) => this.bringFiles?.(...request) ?? Promise.resolve([]),
      (sandbox) => supervision.shared(Keeper).keep(sandbox, { isDue: true }),
    );
    this.covers = new CoverWatch(supervision, (sandbox, it) => this.#rounds.pass(sandbox, it, it));
    supervision.answer(LISTEN, () => supervision.started.then(() => this.#listen()));
    supervision.answer(COVER_NESTED, async () => {
      await supervision.started;
      const sandbox = supervision.current();
      if (!sandbox) throw new Failure("the sandbox has stopped");
      // Until it runs, every flush reads every repository.
      const watching = !this.#watch && !this.#isStartingWatch &&
        this.#startWatch(sandbox, supervision.ending);
      await Promise.all([this.covers.gitFolders(sandbox, true), watching]);
      await this.catchUp(true);
    });
  }

  /** It ends when signing is turned off. */
  #listen(): void {
    if (!this.supervision.current()?.read(GIT_SIGN)) return;
    this.#signing ??= import("./signing.ts")
      .then(({ serveSigning }) =>
        serveSigning(this.supervision, (it) => this.covers.gitFolders(it))
      )
      .catch((error) => this.#log(error)).finally(() => this.#signing = undefined);
  }

  async #startWatch(sandbox: Sandbox, ending: AbortSignal): Promise<void> {
    this.#isStartingWatch = true;
    const watch = await InnerWatcher.start(inside(sandbox));
    if (await watch.changed([], WATCH_START_MS) && !ending.aborted) {
      [this.#watch, this.#watchedSince] = [watch, Date.now()];
    } else {
      watch[Symbol.dispose]();
      await sleep(RETRY_MS);
    }
    this.#isStartingWatch = false;
  }

  /** Says whether another is needed. Without `request`, nobody is waiting for it. */
  async #round(
    sandbox: Sandbox,
    gitFolders: readonly GitFolder[],
    request?: Flush,
  ): Promise<boolean> {
    const all = gitFolders.flatMap((gitFolder) =>
      Rounds.repositoriesOf(gitFolder).map((it) => [gitFolder, it] as const)
    );
    const watch = all.length ? this.#watch : undefined;
    const changed = await watch?.changed(all.map(([gitFolder, it]) => folderOf(gitFolder, it)));
    if (watch && !changed) {
      watch[Symbol.dispose]();
      this.#watch = undefined;
    }
    let isUnsettled = false;
    for (const [index, [gitFolder, repository]] of all.entries()) {
      const last = this.#rounds.last.get(repository.gitDir);
      const mayRetry = request || Date.now() - (last?.at ?? 0) > RETRY_MS;
      const isDue = !last || request?.resolve || last.result.isUnsettled ||
        last.allowed !== allowances(sandbox) ||
        last.result.needsRetry && mayRetry || this.#rounds.followsCovers(sandbox, last, request) ||
        // The watch knows nothing of the time before its start.
        (changed ? changed[index] || last.at <= this.#watchedSince : mayRetry) ||
        !isAsSeen(last.seen);
      if (!isDue) continue;
      // The folder may have gone, or been replaced, since they were found.
      if (!await sandbox.hasProject()) return false;
      if (!this.covers.holds(gitFolder)) continue;
      await this.#rounds.pass(sandbox, gitFolder, repository, request);
      isUnsettled ||= !!this.#rounds.last.get(repository.gitDir)?.result.isUnsettled;
    }
    return isUnsettled;
  }

  /**
   * Carries what has changed, before the files that may belong to it. Says whether git is at work on
   * the files of either side. Unless `isAsked`, it waits for no long pass.
   */
  async catchUp(isAsked = false): Promise<boolean> {
    const round = () =>
      this.#queue.run(async () => {
        const sandbox = isAsked ? this.supervision.current() : this.covers.recent?.sandbox;
        if (!sandbox) return;
        const gitFolders = isAsked
          ? await this.covers.gitFolders(sandbox, true)
          : this.covers.recent!.gitFolders;
        await this.#round(sandbox, gitFolders, isAsked ? {} : undefined);
      });
    if (isAsked) await round();
    else {
      this.#catchingUp ??= round().catch((error) => this.#log(error))
        .finally(() => this.#catchingUp = undefined);
      await within(PATIENCE_MS, this.#catchingUp);
    }
    const isLocked = this.#rounds.last.values().some(({ result }) => result.isLocked);
    this.#lockedSince = isLocked ? this.#lockedSince ?? Date.now() : undefined;
    return isLocked && Date.now() - this.#lockedSince! < CHECKOUT_MS;
  }

  #log(error: unknown): void {
    this.supervision.log(`git: ${describeError(error)}`);
  }

  async flush(request: Flush): Promise<Flushed> {
    const sandbox = this.supervision.current();
    if (!sandbox) return TOO_LATE;
    const gitFolders = await this.covers.gitFolders(sandbox, true);
    return await this.#queue.run(async () => {
      if (!this.supervision.current()) return TOO_LATE;
      // A choice is of a conflict that was seen, and this supervisor may be new.
      if (request.resolve) await this.#round(sandbox, gitFolders, {});
      for (let deadline; await this.#round(sandbox, gitFolders, request); await sleep(20)) {
        if (Date.now() > (deadline ??= Date.now() + PATIENCE_MS)) break;
      }
      const release = (id: string) => this.covers.nested.release(sandbox, id);
      return await withNested(
        this.#rounds.report(sandbox, gitFolders),
        sandbox,
        inside(sandbox),
        release,
      );
    });
  }

  async run(ending: AbortSignal): Promise<void> {
    const wakeup = new Wakeup();
    const began = Date.now();
    ending.addEventListener("abort", () => wakeup.signal());
    this.#listen();
    await wakeup.wait(LOOK_MS);
    while (!ending.aborted) {
      if (this.supervision.isDozing) {
        this.#watch?.[Symbol.dispose]();
        this.#watch = undefined;
        await this.supervision.whileDozing();
        // The command that has come has better uses for the engine.
        await wakeup.wait(WATCH_AFTER_MS);
        continue;
      }
      const took = await this.#queue.run(async () => {
        const at = Date.now();
        const { sandbox, gitFolders = [] } = this.covers.recent ?? {};
        if (!gitFolders.length) return 0;
        const needsWatch = !this.#watch && !this.#isStartingWatch && at - began > WATCH_AFTER_MS;
        if (needsWatch) this.#startWatch(sandbox!, ending).catch((error) => this.#log(error));
        await this.#round(sandbox!, gitFolders);
        return Date.now() - at;
      }).catch((error) => (this.#log(error), RETRY_MS));
      // An agent that never rests gets half of a core at most.
      await wakeup.wait(Math.min(Math.max(LOOK_MS, took), RETRY_MS));
    }
    this.#watch?.[Symbol.dispose]();
  }
}
