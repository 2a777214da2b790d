/** In the supervisor: carries git's state as it changes, and answers each flush. */

import { describeError, Failure } from "../../../lib/errors.ts";
import { join } from "node:path";
import { Bell, Queue, sleep } from "../../../lib/time.ts";
import { markOf } from "../../workspace/git/ledger.ts";
import { topOf } from "../../workspace/git/places.ts";
import { changedOnHost, InnerWatch } from "../../workspace/git/signs.ts";
import { capture } from "../command/mod.ts";
import type { Sandbox } from "../sandbox.ts";
import { type Flush, type Flushed, STOPPED } from "../supervisor/protocol.ts";
import { cover, mayCoverNow } from "./covers.ts";
import { folderOf, orphans, type Site, sitesOf } from "./pairs.ts";
import { Rounds } from "./round.ts";

const LOOK_MS = 500;
/** A pass that failed is tried again after this, or at the next flush. */
const RETRY_MS = 5000;
/** A start has better uses for the engine than another shell. */
const WATCH_AFTER_MS = 700;
const WATCH_START_MS = 60_000;
/** How long a flush waits for a git command that is at work. */
const PATIENCE_MS = 2000;
/** File times come from a clock that lags by up to a tick. */
const TICK_MS = 12;

export interface Supervision {
  current(): Sandbox | undefined;
  guard(sandbox: Sandbox): Promise<void>;
  halt(sandbox: Sandbox, error: unknown): Promise<void>;
  end(): void;
}

export class GitKeeper {
  readonly #queue = new Queue();
  readonly #rounds: Rounds;
  /** The host's git folders that are known to be covered, each with its mark. */
  readonly #covered = new Set<string>();
  #watch?: InnerWatch;
  #watchedSince = 0;
  #isStartingWatch = false;
  #sandbox?: Sandbox;
  #recent?: { signs: string; sites: Site[] };
  /** Whether a git folder that came late has yet to be covered. */
  #isAnyOpen = false;

  constructor(readonly supervision: Supervision) {
    this.#rounds = new Rounds(
      (argv, options) => capture(this.#sandbox!, { argv, env: {} }, options),
      supervision.guard,
    );
  }

  async #startWatch(sandbox: Sandbox, ending: AbortSignal): Promise<void> {
    this.#isStartingWatch = true;
    const watch = new InnerWatch((argv) => sandbox.execArgv(argv));
    if (await watch.changed([], WATCH_START_MS) && !ending.aborted) {
      [this.#watch, this.#watchedSince] = [watch, Date.now()];
    } else {
      watch[Symbol.dispose]();
      await sleep(RETRY_MS);
    }
    this.#isStartingWatch = false;
  }

  async #halt(sandbox: Sandbox, error: unknown): Promise<never> {
    // One that was stopped by other means has nothing left to halt.
    if (!await sandbox.isRunning()) this.supervision.end();
    if (!this.supervision.current()) throw error;
    await this.supervision.halt(sandbox, error);
    throw new Failure(`the sandbox was stopped, because ${describeError(error)}`);
  }

  /** The sites whose git folders are out of the agent's reach. If one cannot be, the sandbox is stopped. */
  async #coveredSites(sandbox: Sandbox, isAsked: boolean): Promise<Site[]> {
    const all = await sitesOf(sandbox);
    // The watch over the project's place sees to that.
    if (!await sandbox.hasProject()) return [];
    const [lost] = orphans(sandbox, all);
    if (lost) await this.#halt(sandbox, new Failure(lost));
    const sites: Site[] = [];
    for (const site of all) {
      const key = `${site.gitDir} ${markOf(site.gitDir)}`;
      if (!this.#covered.has(key)) {
        if (site.kind === "late" && !isAsked && !mayCoverNow(site)) continue;
        await cover(sandbox, site, () => this.#rounds.pass(sandbox, site, site))
          .catch((error) => this.#halt(sandbox, error));
        this.#covered.add(key);
        if (site.kind === "late") await this.supervision.guard(sandbox);
      }
      sites.push(site);
    }
    this.#isAnyOpen = sites.length < all.length;
    return sites;
  }

  /** They are found anew only now and then, or when a `.git` has come or gone, so that idling is cheap. */
  async #recentSites(): Promise<Site[]> {
    const marks = this.#sandbox?.record.askedBinds.map((it) => markOf(join(topOf(it), ".git")));
    const signs = `${marks} ${Math.floor(Date.now() / RETRY_MS)}`;
    if (signs === this.#recent?.signs && !this.#isAnyOpen) return this.#recent.sites;
    const sandbox = this.#sandbox = this.supervision.current();
    this.#recent = { signs, sites: sandbox ? await this.#coveredSites(sandbox, false) : [] };
    return this.#recent.sites;
  }

  /** Says whether another is needed. Without `request`, nobody is waiting for it. */
  async #round(sandbox: Sandbox, sites: readonly Site[], request?: Flush): Promise<boolean> {
    const all = sites.flatMap((site) =>
      Rounds.repositoriesOf(site).map((it) => [site, it] as const)
    );
    const watch = all.length ? this.#watch : undefined;
    const changed = await watch?.changed(all.map(([site, it]) => folderOf(site, it)));
    if (watch && !changed) {
      watch[Symbol.dispose]();
      this.#watch = undefined;
    }
    let isUnsettled = false;
    for (const [index, [site, repository]] of all.entries()) {
      const known = this.#rounds.known.get(repository.gitDir);
      const mayRetry = request || Date.now() - (known?.at ?? 0) > RETRY_MS;
      const isDue = !known || request?.resolve || known.result.isUnsettled ||
        known.hasRoutes !== !!sandbox.record.gitRemote ||
        known.result.needsRetry && mayRetry ||
        // The watch knows nothing of the time before its start.
        (changed ? changed[index] || known.at <= this.#watchedSince : mayRetry) ||
        changedOnHost(repository) >= known.at - TICK_MS;
      if (!isDue) continue;
      // The folder may have gone, or been replaced, since the sites were found.
      const isSame = this.#covered.has(`${site.gitDir} ${markOf(site.gitDir)}`) ||
        site.kind === "copy";
      if (!isSame || !await sandbox.hasProject()) return false;
      await this.#rounds.pass(sandbox, site, repository, request);
      isUnsettled ||= this.#rounds.known.get(repository.gitDir)!.result.isUnsettled;
    }
    return isUnsettled;
  }

  /** Those that are out of the agent's reach at this moment. */
  sites(sandbox: Sandbox): Promise<Site[]> {
    return this.#queue.run(() => this.#coveredSites(this.#sandbox = sandbox, false));
  }

  flush(request: Flush): Promise<Flushed> {
    return this.#queue.run(async () => {
      const sandbox = this.#sandbox = this.supervision.current();
      if (!sandbox) return { conflicts: [], error: STOPPED };
      const sites = await this.#coveredSites(sandbox, true);
      // A choice is of a conflict that was seen, and this supervisor may be new.
      if (request.resolve) await this.#round(sandbox, sites, {});
      for (let deadline; await this.#round(sandbox, sites, request); await sleep(20)) {
        if (Date.now() > (deadline ??= Date.now() + PATIENCE_MS)) break;
      }
      return this.#rounds.report(sandbox, sites);
    });
  }

  async run(ending: AbortSignal): Promise<void> {
    const bell = new Bell();
    const began = Date.now();
    ending.addEventListener("abort", () => bell.ring());
    await bell.wait(LOOK_MS);
    while (!ending.aborted) {
      const took = await this.#queue.run(async () => {
        const at = Date.now();
        const sites = await this.#recentSites();
        const sandbox = this.#sandbox;
        if (!sites.length) return 0;
        const needsWatch = !this.#watch && !this.#isStartingWatch && at - began > WATCH_AFTER_MS;
        if (needsWatch) this.#startWatch(sandbox!, ending).catch(() => {});
        await this.#round(sandbox!, sites);
        return Date.now() - at;
      }).catch(() => RETRY_MS);
      // An agent that never rests gets half of a core at most.
      await bell.wait(Math.min(Math.max(LOOK_MS, took), RETRY_MS));
    }
    this.#watch?.[Symbol.dispose]();
  }
}
