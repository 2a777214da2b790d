/** In the supervisor: keeps guards and covers in place as the host and the agent change things. */

import { Failure } from "../../../lib/errors.ts";
import { isWithin } from "../../../lib/files.ts";
import type { MountEntry } from "../../../lib/mountinfo.ts";
import { isAsSeen } from "../../../lib/stamps.ts";
import { Queue, Wakeup } from "../../../lib/time.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { type Duty, type Supervision, TICK_MS } from "../../sandbox/supervision.ts";
import { FileWatch } from "./file_watch.ts";
import { requireHidden } from "./frail_shares.ts";
import { currentGuards, nestedGuards } from "./guards.ts";
import { hasLeftProcesses } from "./left_processes.ts";
import {
  coverMounts,
  isMounted,
  mountTableOf,
  type Protection,
  restoreMounts,
  strayCovers,
} from "./mounts.ts";
import { ReadyMounter } from "./mounting.ts";
import { distrustStamps, moveDoubtedAside } from "./new_files.ts";
import { Places } from "./places.ts";
import { isMountOf } from "./search/moves.ts";
import { STORE_TARGET } from "./search/views.ts";
import { GUARDS, KEEP } from "./slices.ts";
import { claimQuestion, clearMarks, isAtRest, readMarks } from "./store/marks.ts";
import { identityOf, isUnsettled } from "./store/stamps.ts";
import { coversOf, readState, type Rules } from "./store/state.ts";
import { Store } from "./store/store.ts";
import { Survey } from "./survey.ts";

/** The time between two looks is `share` times what the last one took, within these bounds. */
const PACE = { share: 25, leastMs: 100, mostMs: 600, largeShare: 4 };
/** After an event, the file may be away for a moment, and the agent could be first to its return. */
const ALERT = { forMs: 1000, everyMs: 5 };

const identities = (all: readonly Protection[]): string =>
  JSON.stringify(all.map((it) => [it, identityOf(it.source)]));

export class Keeper implements Duty {
  readonly survey = new Survey();
  readonly #places = new Places();
  readonly #queue = new Queue();
  /** Mounts have a queue of their own, so that no search holds up the return of one. */
  readonly #mounting = new Queue();
  readonly #alert = new Wakeup();
  readonly #mounter = new ReadyMounter();
  readonly #files: FileWatch;
  #protections: Protection[] = [];
  /** The files that the protections were last seen to lie over. */
  #mounted?: string;
  #table: MountEntry[] = [];
  #stamp?: string;
  /** Whether the end of a command calls for reading some covers again. */
  #hasOpenCovers = false;
  #hasDoubts = false;
  #hasSecrets = false;
  #leftBehindAt = 0;

  constructor(readonly supervision: Supervision) {
    this.#files = new FileWatch(() => this.#alert.signal(), (it) => supervision.log(it));
    supervision.ending.addEventListener("abort", () => this.#alert.signal());
    supervision.answer(KEEP, async ({ rules }) => {
      supervision.wake();
      await supervision.started;
      const sandbox = supervision.current();
      if (!sandbox) throw new Failure("the sandbox has stopped");
      await this.#keepOrHalt(sandbox, { rules, isAsked: true });
    });
  }

  /** Differs from the last whenever a guard or a cover has moved, and may have hidden another mount. */
  get layout(): string | undefined {
    return this.#mounted;
  }

  watch(): Promise<void>[] {
    return [
      this.supervision.keepChecking((sandbox) => this.#poll(sandbox)),
      this.supervision.keepChecking((sandbox) => this.#answerAlert(sandbox)),
    ];
  }

  async #poll(sandbox: Sandbox): Promise<void> {
    for (const until = performance.now() + TICK_MS; performance.now() < until;) {
      await this.#places.requireUnmoved(sandbox, this.#protections.map(({ source }) => source));
      await this.keep(sandbox);
      const took = this.survey.search.refreshMs;
      const usual = isAtRest(sandbox.slot)
        ? PACE.mostMs
        : Math.max(took * PACE.share, PACE.leastMs);
      const pause = Math.max(Math.min(usual, PACE.mostMs), took * PACE.largeShare);
      if (this.supervision.isDozing || await this.supervision.pause(pause)) return;
    }
  }

  async #answerAlert(sandbox: Sandbox): Promise<void> {
    if (!await this.#alert.wait(TICK_MS)) return;
    for (const until = performance.now() + ALERT.forMs; performance.now() < until;) {
      if (this.supervision.ending.aborted) return;
      if (await this.#mount(sandbox)) this.supervision.wake();
      await this.#alert.wait(ALERT.everyMs);
    }
  }

  async check(sandbox?: Sandbox): Promise<{ isSound: boolean }> {
    if (!sandbox || !isAsSeen(sandbox.read(GUARDS).seen)) return { isSound: false };
    // Another kernel's mount table costs a container, so there our own last look is taken.
    const checks = [
      this.keep(sandbox, { isAsked: true }),
      sandbox.record.running!.access.isLocal && this.#mount(sandbox, true),
    ];
    // The long way round meets the failure again, and reports it.
    return { isSound: (await Promise.allSettled(checks)).every((it) => it.status === "fulfilled") };
  }

  async close(): Promise<void> {
    this.#files.close();
    await this.#mounter.close();
  }

  /** Says whether a file had been replaced. With `isDue`, it asks the kernel even if none was. */
  #mount(sandbox: Sandbox, isDue = false): Promise<boolean> {
    return this.#mounting.run(async () => {
      const [all, before] = [this.#protections, this.#mounted];
      const now = identities(all);
      if (before === undefined && !all.length) this.#mounted = now;
      if (now === this.#mounted && !(isDue && all.length)) return false;
      const mounting = this.#mounter.to(sandbox, this.#hasSecrets);
      this.#table = await restoreMounts(mounting, all);
      if (now === before) return false;
      this.#files.watch(all.filter((it) => it.readonly || it.cover).map(({ source }) => source));
      const strays = () => strayCovers(all, this.#table, this.survey.search.views);
      while (strays().length && isAtRest(sandbox.slot)) {
        await mounting.rebind(strays().map((path) => ({ path, options: "unmount" })));
        this.#table = await restoreMounts(mounting, all);
      }
      this.#mounted = now;
      return true;
    });
  }

  async #keepOrHalt(sandbox: Sandbox, options: KeepOptions): Promise<void> {
    try {
      await this.keep(sandbox, options);
    } catch (error) {
      // A command that starts the sandbox stops it by itself.
      if (!options.rules && this.supervision.current()) await this.supervision.halt(sandbox, error);
      throw error;
    }
  }

  /** When it returns, all that needs a cover has one. */
  keep(sandbox: Sandbox, options: KeepOptions = {}): Promise<void> {
    return this.#queue.run(async () => {
      // Until the command that starts it has given the rules, nothing runs inside.
      const { slot } = sandbox;
      const hasRules = options.rules ||
        sandbox.read(GUARDS).inputs.length > 0 && (this.#stamp || readState(slot)?.rules);
      if (!sandbox.record.askedBinds.length || !hasRules) return;
      const marks = readMarks(slot);
      const isEnding = marks.isFresh ||
        marks.ended.length > 0 && (options.isAsked || Date.now() - this.#leftBehindAt > TICK_MS);
      // First the processes, and then the files: what has ended by now has written all that it will.
      const hasLeft = isEnding && await hasLeftProcesses(sandbox);
      const stamp = await this.survey.stamp(sandbox) +
        JSON.stringify(sandbox.read(GUARDS).mounts) + identities(this.#protections);
      if (
        stamp !== this.#stamp || options.rules || options.isDue || isEnding && this.#hasOpenCovers
      ) {
        await this.#update(sandbox, options.rules, isEnding);
        this.#stamp = stamp;
      }
      if (isEnding) clearMarks(slot, marks, hasLeft), this.#leftBehindAt = Date.now();
      if (this.#hasDoubts && (marks.isFresh || isAtRest(slot))) await this.#moveAside(sandbox);
    });
  }

  /** For a command that has died, or has no process of ours beside it to ask the user. */
  async #moveAside(sandbox: Sandbox): Promise<void> {
    using question = claimQuestion(sandbox.slot);
    if (!question) return;
    using store = await Store.open(sandbox.slot, sandbox.record.project);
    await moveDoubtedAside(store);
    this.#hasDoubts = false;
  }

  async #update(sandbox: Sandbox, rules: Rules | undefined, isEnding: boolean): Promise<void> {
    await this.#places.requireUnmoved(sandbox, this.#protections.map(({ source }) => source));
    using store = await Store.open(sandbox.slot, sandbox.record.project);
    const { state } = store;
    const occasion = { rules, isEnding, mountTable: () => mountTableOf(sandbox.sidecar("main")) };
    if (isEnding) distrustStamps(state);
    await this.survey.update(sandbox, store, occasion);
    store.save();
    this.#hasSecrets = coversOf(state, "secret").length > 0;
    const nested = nestedGuards(this.survey.search.views, this.survey.repositories?.listed ?? []);
    this.#protections = [
      ...new Map([...nested, ...sandbox.read(GUARDS).mounts, ...currentGuards(sandbox).guards]
        .map((it) => [it.target, it])).values(),
      ...coverMounts(state, this.survey.search.views),
    ];
    await this.#mount(sandbox, !!rules);
    requireHidden(state, this.survey.search.views);
    const inUse = this.#table.filter(({ point }) => !isWithin(point, STORE_TARGET));
    store.sweep((id) => inUse.some((it) => isMountOf({ id }, it)));

    const mounted = state.covers.filter((it) => isMounted(it) && !it.isSealed && !it.hasTwins);
    if (mounted.length && !isAtRest(sandbox.slot)) {
      // The agent could write it between our reading and our mount.
      distrustStamps(state);
      await this.survey.update(sandbox, store, occasion);
    }
    for (const cover of mounted) cover.isSealed = !cover.doubted;
    this.#hasDoubts = state.covers.some(({ doubted }) => doubted);
    this.#hasOpenCovers = this.#hasDoubts || !!this.survey.repositories?.traps.isOpen ||
      coversOf(state, "host-run").some((it) =>
        it.isLate || !it.isSealed && isUnsettled(it.hostStamp)
      );
  }
}

interface KeepOptions {
  rules?: Rules;
  /** Whether a command waits for it. */
  isAsked?: boolean;
  /** It looks even if nothing seems to have changed. */
  isDue?: boolean;
}
