/**
 * Keeps the user's folder and its filtered copy in step. Whatever cannot cross stays as it is on both
 * sides, and is held with its reason.
 */

import { foldersAbove } from "../../../lib/git.ts";
import { sleep } from "../../../lib/time.ts";
import type { Agreement } from "./agreement.ts";
import { Changes, type Novelty } from "./changes.ts";
import { type Conflict, conflictOf } from "./conflict.ts";
import { databasesIn } from "./databases.ts";
import { type ListScope, type Side, SIDES, type Signatures } from "./end.ts";
import { type MirrorSetup, Pass, type PassMemory } from "./pass.ts";
import { Recent } from "./recent.ts";
import { EXCLUDED, SPECIAL } from "./signature.ts";
import {
  BOTH_CHANGED,
  type Case,
  CHANGING,
  hasChanged,
  type Hold,
  IN_SECRETS_PLACE,
} from "./verdict.ts";

/** File times come from a coarse clock. Within this of a change, another could leave no trace. */
const CLOCK_TICK_MS = 10;
const MAX_PASSES = 8;

const DELETIONS = { quietMs: 25, patienceMs: 10_000, many: 20 };

/** Unasked, a large file that keeps changing is read at this rate. */
const BYTES_PER_MS = 10_000;
const RETRY_MS = { first: 500, last: 30_000 };

interface Unsynced {
  conflicts: Conflict[];
  /** What never crosses, and holds no work. */
  apart: Conflict[];
}

export class Mirror {
  readonly #changes: Changes;
  readonly #recent = new Recent();
  /** Each with what the two sides had when it was held. */
  #holds = new Map<string, { hold: Hold; now: Signatures }>();
  /** By path, until when it is left alone unless someone asks, and how long it last had to wait. */
  readonly #rests = new Map<string, { until: number; lastMs: number }>();
  #lookedAt = 0;

  constructor(readonly setup: MirrorSetup, agreement: Agreement) {
    this.#changes = new Changes(agreement);
  }

  async #list(
    scope: ListScope,
    sides: readonly Side[] = SIDES,
  ): Promise<Novelty & { identity: string }> {
    // The copy's end is another process, which can be at work while this one reads the host's.
    const order = sides.toSorted();
    const listings = await Promise.all(order.map((side) => this.setup.ends[side].list(scope)));
    const news = order.map((side, at) => this.#changes.take(side, listings[at]!));
    const hasTwins = news.some((it) => it.hasTwins);
    return { identity: listings[0]!.identity, deletedIn: news[0]!.deletedIn, hasTwins };
  }

  /** Finds out what has changed. Says whether there is anything that a pass could do. */
  async look(scope: ListScope = []): Promise<boolean> {
    let news = await this.#list(scope);
    const hasDeleted = news.deletedIn.length > 0;
    if (news.hasTwins && scope !== "all") await this.#list("all");
    // Deletions wait until they stop coming, so that a wipe is seen as one.
    const deadline = performance.now() + DELETIONS.patienceMs;
    while (news.deletedIn.length && performance.now() < deadline) {
      await sleep(DELETIONS.quietMs);
      const isMany = news.deletedIn.length >= DELETIONS.many;
      news = await this.#list(isMany ? "all when calm" : ["", ...news.deletedIn], ["copy"]);
    }
    this.#changes.checkCopy(news.identity, hasDeleted);
    await this.#recent.check(this.setup.ends, this.#changes);
    this.#lookedAt = performance.now();
    return this.#changes.paths().some((path) => !this.#isResting(path) && !this.#standing(path));
  }

  #caseOf(path: string): Case {
    return { path, agreed: this.#changes.agreement.get(path), now: this.#changes.now(path) };
  }

  #isResting(path: string): boolean {
    return (this.#rests.get(path)?.until ?? 0) > performance.now();
  }

  /** A hold that no time lifts, as long as neither side has changed the path. */
  #standing(path: string): Hold | undefined {
    const known = this.#holds.get(path);
    if (!known || known.hold.by === "obstacle") return undefined;
    const now = this.#changes.now(path);
    return SIDES.every((side) => known.now[side] === now[side]) ? known.hold : undefined;
  }

  /** How long until a path that rests is due. */
  get restMs(): number | undefined {
    const due = this.#rests.entries().filter(([path]) => this.#changes.differs(path))
      .reduce((soonest, [, { until }]) => Math.min(soonest, until), Infinity);
    return due === Infinity ? undefined : Math.max(due - performance.now(), RETRY_MS.first);
  }

  #memory(isAsked: boolean, covered?: Map<string, Hold>): PassMemory {
    const isResting = (path: string) => !isAsked && this.#isResting(path);
    return {
      isResting,
      knownHold: (path) =>
        covered?.get(path) ?? (isResting(path) ? this.#holds.get(path)?.hold : undefined),
      isKnownToDiffer: (path) => this.#standing(path) === BOTH_CHANGED,
      onRead: (path, size, digest) => {
        const lastMs = size / BYTES_PER_MS;
        if (lastMs > 50) this.#rests.set(path, { until: performance.now() + lastMs, lastMs });
        this.#recent.note(path, size, digest);
      },
    };
  }

  #remember({ holds, stale }: Pass): void {
    this.#holds = new Map(
      [...holds].map(([path, hold]) => [path, { hold, now: this.#changes.now(path) }]),
    );
    for (const path of this.#rests.keys()) {
      if (!holds.has(path) && !this.#isResting(path)) this.#rests.delete(path);
    }
    for (const [path, { by }] of holds) {
      if (this.#isResting(path) || stale.has(path)) continue;
      const { first, last } = RETRY_MS;
      const lastMs = Math.min(Math.max(2 * (this.#rests.get(path)?.lastMs ?? 0), first), last);
      if (by === "obstacle") this.#rests.set(path, { until: performance.now() + lastMs, lastMs });
      else this.#rests.delete(path);
    }
  }

  /** Acts on the last look. Gives the paths that changed meanwhile, and need another. */
  async carry(isAsked = false): Promise<Set<string>> {
    if (!this.#lookedAt) return new Set();
    const young = this.#lookedAt + CLOCK_TICK_MS - performance.now();
    const isNew = young > 0 && this.#changes.paths().some((it) => !this.#standing(it));
    try {
      const isRipe = isNew ? sleep(young) : Promise.resolve();
      const covered = await this.setup.cover?.(this.#changes, isRipe);
      const pass = new Pass(this.setup, this.#changes, this.#memory(isAsked, covered));
      await pass.run(isRipe);
      for (const [path, hold] of covered ?? []) {
        if (hold === CHANGING && pass.holds.get(path) === hold) pass.stale.add(path);
      }
      this.#remember(pass);
      return pass.stale;
    } finally {
      this.#changes.agreement.save();
    }
  }

  /** Goes on for what changed under us, but not for what is new: a build may never rest. */
  async #finish(): Promise<void> {
    let left = await this.carry(true);
    for (let passes = 1; left.size && passes < MAX_PASSES; passes++) {
      await this.look();
      left = left.intersection(await this.carry(true));
    }
    // These were not there when we were asked, and are next in turn.
    for (const [path, { hold }] of this.#holds) {
      if (hold === CHANGING && !left.has(path)) this.#holds.delete(path);
    }
  }

  /** Reads both sides whole. On return, each edit made before the call has crossed or is listed. */
  async flush(): Promise<Unsynced> {
    await this.look("all");
    await this.#finish();
    const listed: Unsynced = { conflicts: [], apart: [] };
    for (const [path, { hold }] of [...this.#holds].sort(([a], [b]) => a < b ? -1 : 1)) {
      const conflict = conflictOf(this.#caseOf(path), hold);
      listed[hold.by === "apart" ? "apart" : "conflicts"].push(conflict);
    }
    return listed;
  }

  /**
   * As `flush`, with a look at only these paths. `beforeCarrying` is called if any has yet to cross.
   * Gives those that have not, and could.
   */
  async bring(
    paths: readonly string[] | "all",
    beforeCarrying: () => Promise<void>,
  ): Promise<string[]> {
    const above = paths === "all" ? paths : ["", ...new Set(paths.flatMap(foldersAbove))];
    await this.look(above);
    const behind = (paths === "all" ? this.#changes.paths() : paths).filter((it) =>
      this.#changes.differs(it)
    );
    if (behind.some((it) => !this.#holds.has(it))) await beforeCarrying();
    if (behind.length) await this.#finish();
    return behind.filter((path) =>
      [path, ...foldersAbove(path)].some((it) =>
        ["choice", "obstacle"].includes(this.#holds.get(it)?.hold.by ?? "")
      ) && this.#changes.differs(path)
    );
  }

  /** Makes `winner`'s version the only change at a path, beneath it, and in the rest of its database. */
  async choose(asked: readonly string[], winner: Side): Promise<void> {
    const [changes, databaseOf] = [this.#changes, databasesIn(this.#changes)];
    // What only waits to go in is no version of the sandbox's. Choosing that would delete the user's.
    const touched = new Set(
      changes.paths().filter((path) => hasChanged(this.#caseOf(path), "copy"))
        .flatMap((path) => [path, databaseOf(path) ?? path, ...foldersAbove(path)]),
    );
    const paths = asked.filter((it) => winner === "host" || touched.has(databaseOf(it) ?? it));
    const [chosen, databases] = [new Set(paths), new Set(paths.map(databaseOf))];
    const isChosen = (path: string) =>
      [path, ...foldersAbove(path)].some((it) => chosen.has(it)) ||
      !!databaseOf(path) && databases.has(databaseOf(path));
    for (const path of [...changes.all()].filter(isChosen)) {
      const { copy } = changes.now(path);
      const hold = this.#holds.get(path)?.hold;
      if (copy !== EXCLUDED && copy !== SPECIAL && hold !== IN_SECRETS_PLACE) {
        changes.prefer(path, winner);
      } else if (winner === "host" && hold?.by !== "apart") {
        await this.setup.ends.copy.discard(path);
      }
      this.#holds.delete(path);
    }
  }
}
