/** Keeps the user's folder and its filtered copy in step. What both have changed stays as it is. */

import { isWithin } from "../../../lib/files.ts";
import { foldersAbove } from "../../../lib/git.ts";
import { sleep } from "../../../lib/time.ts";
import type { Agreement, Pair, Side } from "./agreement.ts";
import {
  type End,
  FOLDER,
  isFile,
  OPAQUE,
  type Operation,
  type Signature,
  UNSETTLED,
} from "./entry.ts";
import { isFirstCopyOf, UNSEEN } from "./first_copy.ts";
import { CLOCK_TICK_MS } from "./folder_end.ts";
import { transfer } from "./transfer.ts";

export interface Conflict {
  path: string;
  /** Set where it is one of git's refs, and not a file. `pin` has the agent's tip on the host. */
  ref?: string;
  pin?: string;
  /** What each side has: "file", "folder", "link" or "deleted", or a ref's commit. */
  host: string;
  sandbox: string;
}

const SIDES = ["host", "copy"] as const;
const other = (side: Side): Side => side === "host" ? "copy" : "host";
const kindOf = (it: Signature | undefined): string =>
  !it ? "deleted" : it === FOLDER ? "folder" : isFile(it) ? "file" : "link";

const MAX_ROUNDS = 8;
const DELETION_QUIET_MS = 25;

export class Mirror {
  readonly #now = { host: new Map<string, Signature>(), copy: new Map<string, Signature>() };
  /** Paths that may differ from the agreement. */
  readonly #open: Set<string>;
  /** By path: the two signatures at which it was found stuck, so that it is not tried again. */
  readonly #stuck = new Map<string, string>();

  constructor(
    readonly ends: Record<Side, End>,
    readonly agreement: Agreement,
    public isOneWay: (path: string, isLink: boolean) => boolean,
  ) {
    this.#open = new Set(agreement.pairs.keys());
  }

  #pair(path: string): Pair {
    return { host: this.#now.host.get(path), copy: this.#now.copy.get(path) };
  }

  #settle(path: string, pair: Pair): void {
    this.agreement.set(path, pair);
    this.#stuck.delete(path);
    if (pair.host !== UNSETTLED && pair.copy !== UNSETTLED) this.#open.delete(path);
  }

  #stick(path: string): void {
    this.#stuck.set(path, JSON.stringify(this.#pair(path)));
  }

  /** Returns the copy's identity, and whether anything was deleted there. */
  async #takeChanges(settle: boolean): Promise<{ identity: string; hasDeleted: boolean }> {
    const [copy, host] = await Promise.all([
      this.ends.copy.changes(settle),
      this.ends.host.changes(settle),
    ]);
    for (const [side, { entries }] of [["host", host], ["copy", copy]] as const) {
      for (const [path, signature] of entries) {
        if (signature) this.#now[side].set(path, signature);
        else this.#now[side].delete(path);
        this.#open.add(path);
      }
    }
    return {
      identity: copy.identity,
      hasDeleted: copy.entries.some(([, signature]) => !signature),
    };
  }

  #holdsAFile(side: Side): boolean {
    return this.#now[side].values().some(isFile);
  }

  #adoptFirstCopy(identity: string): void {
    const pairs = [...this.agreement.pairs];
    this.agreement.startAfresh(identity);
    for (const [path, { host }] of pairs) {
      const copy = this.#now.copy.get(path);
      if (isFirstCopyOf(copy, host)) this.agreement.set(path, { host, copy });
    }
  }

  /** A copy that is another folder, or has lost every file, is filled again. Nothing is deleted for it. */
  async #look(settle: boolean): Promise<void> {
    let { identity, hasDeleted } = await this.#takeChanges(settle);
    // Deletions wait until they stop coming, so that a wipe is seen as one.
    for (let waits = 0; hasDeleted && waits < 400; waits++) {
      await sleep(DELETION_QUIET_MS);
      ({ identity, hasDeleted } = await this.#takeChanges(true));
    }
    const { agreement } = this;
    if (agreement.identity === UNSEEN) this.#adoptFirstCopy(identity);
    const hadFiles = () =>
      agreement.pairs.values().filter(({ copy }) => isFile(copy)).take(2).toArray().length > 1;
    if (identity === agreement.identity && (this.#holdsAFile("copy") || !hadFiles())) return;
    agreement.startAfresh(identity);
    for (const side of SIDES) for (const path of this.#now[side].keys()) this.#open.add(path);
  }

  #isOpaque(path: string): boolean {
    return [path, ...foldersAbove(path)].some((it) =>
      this.#now.host.get(it) === OPAQUE || this.#now.copy.get(it) === OPAQUE
    );
  }

  /** Which side's version is to stand at a path. */
  #decide(path: string, now: Pair): Side | "neither" | "compare" | "conflict" {
    const agreed = this.agreement.pairs.get(path) ?? {};
    const changed = SIDES.filter((side) => now[side] !== agreed[side]);
    if (!changed.length || now.host === now.copy && !isFile(now.host)) return "neither";
    if (this.isOneWay(path, !!now.copy?.startsWith("l "))) {
      return now.host || agreed.host ? "host" : "neither";
    }
    if (changed.length === 1) return changed[0]!;
    return isFile(now.host) && isFile(now.copy) ? "compare" : "conflict";
  }

  async #compare(paths: string[]): Promise<void> {
    if (!paths.length) return;
    const [copy, host] = await Promise.all([
      this.ends.copy.digests(paths),
      this.ends.host.digests(paths),
    ]);
    paths.forEach((path, index) =>
      host[index] && host[index] === copy[index]
        ? this.#settle(path, this.#pair(path))
        : this.#stick(path)
    );
  }

  /** Says whether something is left that another round could settle. */
  async round(settle: boolean): Promise<boolean> {
    await this.#look(settle);
    const from: Record<Side, Operation[]> = { host: [], copy: [] };
    const toCompare: string[] = [];
    for (const path of this.#open) {
      const now = this.#pair(path);
      const isOpaque = this.#isOpaque(path);
      if (!isOpaque && this.#stuck.has(path) && this.#stuck.get(path) === JSON.stringify(now)) {
        continue;
      }
      this.#stuck.delete(path);
      if (isOpaque) continue;
      const decision = this.#decide(path, now);
      const agreed = this.agreement.pairs.get(path);
      if (decision === "neither" && agreed?.host === now.host && agreed?.copy === now.copy) {
        this.#open.delete(path);
      } else if (decision === "neither") this.#settle(path, now);
      else if (decision === "conflict") this.#stick(path);
      else if (decision === "compare") toCompare.push(path);
      else from[decision].push({ path, wanted: now[decision], expected: now[other(decision)] });
    }
    await this.#compare(toCompare);
    let isUnfinished = false;
    for (const source of SIDES) {
      const target = other(source);
      await transfer(
        this.ends[source],
        this.ends[target],
        from[source],
        ({ path, wanted }, outcome, isFresh) => {
          if (outcome.result === "blocked") this.#stick(path);
          isUnfinished ||= outcome.result !== "done" || isFresh || outcome.now === UNSETTLED;
          if (outcome.result !== "done") return;
          if (!outcome.now) this.#now[target].delete(path);
          else if (outcome.now !== UNSETTLED) this.#now[target].set(path, outcome.now);
          this.#settle(path, { [source]: isFresh ? UNSETTLED : wanted, [target]: outcome.now });
        },
      );
    }
    this.agreement.save();
    return isUnfinished;
  }

  /** On return, every edit made before the call has crossed, or is among the conflicts. */
  async flush(): Promise<Conflict[]> {
    for (const [path, stuckAt] of this.#stuck) {
      // Only a true conflict is certain to be one still. What was in the way may have gone.
      if (!["compare", "conflict"].includes(this.#decide(path, JSON.parse(stuckAt)))) {
        this.#stuck.delete(path);
      }
    }
    for (let round = 0; await this.round(true) && round < MAX_ROUNDS; round++) {
      await sleep(CLOCK_TICK_MS);
    }
    return [...this.#stuck.keys()].sort().map((path) => {
      const { host, copy } = this.#pair(path);
      return { path, host: kindOf(host), sandbox: kindOf(copy) };
    });
  }

  /** Makes `winner`'s version of a conflict, and of all beneath it, the only change there. */
  choose(path: string, winner: Side): void {
    const beneath = SIDES.flatMap((
      side,
    ) => [...this.#now[side].keys().filter((it) => isWithin(it, path))]);
    for (const name of new Set([path, ...beneath])) {
      this.#settle(name, { ...this.#pair(name), [winner]: UNSETTLED });
      this.#open.add(name);
    }
  }
}
