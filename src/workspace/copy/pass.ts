/** One pass over the paths that differ: judges each, and carries what may cross. */

import { createHash } from "node:crypto";
import { describeError } from "../../../lib/errors.ts";
import { isWithin } from "../../../lib/files.ts";
import { foldersAbove } from "../../../lib/git.ts";
import { BULK_FILES, suitsTar } from "./bulk.ts";
import type { Changes } from "./changes.ts";
import { databasesIn } from "./databases.ts";
import {
  type End,
  type Operation,
  other,
  parentOf,
  type Setback,
  type Side,
  SIDES,
} from "./end.ts";
import type { OpenFiles } from "./open_files.ts";
import {
  fileFacts,
  isFile,
  isFolder,
  madeOf,
  modeOf,
  type Signature,
  UNSETTLED,
} from "./signature.ts";
import { transfer, type TransferResult } from "./transfer.ts";
import {
  BOTH_CHANGED,
  type Case,
  CHANGING,
  crossable,
  type CrossingPolicy,
  hasChanged,
  hasNewMode,
  held,
  type Hold,
  modeFor,
  type PathVerdict,
  verdictAfterComparing,
  verdictOn,
  WHERE,
} from "./verdict.ts";

const COMPARED_AT_ONCE = 1000;
/** How long a list of open files is good for, in a pass that takes longer. */
const OPEN_FILES_MS = 500;

export interface MirrorSetup {
  ends: Record<Side, End>;
  openFiles(side: Side): Promise<OpenFiles>;
  policy: CrossingPolicy;
  /** Settles the protected paths before a pass, and gives those that it must leave alone. */
  cover?(changes: Changes, isRipe: Promise<void>): Promise<Map<string, Hold>>;
  /** Makes these new files in the copy, and says whether it has made all. */
  sendInBulk?(paths: string[]): Promise<boolean>;
}

/** What a pass tells the mirror, and asks of it. */
export interface PassMemory {
  /** Whether the path is left out of this pass. */
  isResting(path: string): boolean;
  /** What holds a protected path, or what held one that is resting. */
  knownHold(path: string): Hold | undefined;
  /** Whether its two files have been compared, and neither has changed since. */
  isKnownToDiffer(path: string): boolean;
  /** This many of a file's bytes have been read. With `digest`, both sides have them. */
  onRead(path: string, size: number, digest?: () => string): void;
}

interface Judged extends Case {
  /** What is `left` lies beneath a path that is held, and is as it was. */
  verdict: PathVerdict | { is: "left" };
}

const NO_BYTES = new Uint8Array();
const STALE: Setback = { result: "stale" };
const RESTING = held("obstacle", "waits for its turn");

export class Pass {
  readonly holds = new Map<string, Hold>();
  /** Paths that changed under us, and that another pass could carry. */
  readonly stale = new Set<string>();
  readonly #cases = new Map<string, Judged>();
  readonly #open: Partial<Record<Side, { at: number; files: Promise<OpenFiles | Hold> }>> = {};

  constructor(
    readonly setup: MirrorSetup,
    readonly changes: Changes,
    readonly memory: PassMemory,
  ) {}

  #setBack(path: string, ending: Setback, side: Side): Hold {
    if (ending.result === "stale") this.stale.add(path);
    return ending.result === "stale"
      ? CHANGING
      : held("obstacle", `${ending.reason} ${WHERE[side]}`);
  }

  /** A list that cannot be had holds whatever depends on it. */
  #openFiles(side: Side): Promise<OpenFiles | Hold> {
    if (performance.now() - (this.#open[side]?.at ?? -Infinity) > OPEN_FILES_MS) {
      const unknown = (error: unknown) =>
        held("obstacle", `may be in use ${WHERE[side]} (${describeError(error).split("\n")[0]})`);
      const entry = { at: Infinity, files: this.setup.openFiles(side).catch(unknown) };
      this.#open[side] = entry;
      entry.files.then(() => entry.at = performance.now());
    }
    return this.#open[side]!.files;
  }

  /** Nothing crosses beneath a path that is held, and only what is new there is worth naming. */
  #judge(path: string, heldFolders: Map<string, Hold>): Judged {
    const { changes, memory, setup } = this;
    const it = { path, agreed: changes.agreement.get(path), now: changes.now(path) };
    const above = heldFolders.size
      ? foldersAbove(path).map((folder) => heldFolders.get(folder)).find(Boolean)
      : undefined;
    let verdict = above ?? memory.knownHold(path) ??
      (memory.isResting(path) ? RESTING : verdictOn(it, setup.policy));
    if (verdict.is === "compared" && memory.isKnownToDiffer(path)) verdict = BOTH_CHANGED;
    if (verdict.is === "held" && !(isFile(it.now.host) && isFile(it.now.copy))) {
      heldFolders.set(path, verdict);
    }
    const isNews = SIDES.some((side) => it.now[side] && it.now[side] !== it.agreed[side]);
    return { ...it, verdict: above && !isNews ? { is: "left" } : verdict };
  }

  async #holdIfInUse(database: string, members: Judged[]): Promise<void> {
    if (members.every(({ verdict }) => verdict.is === "held")) return;
    const files = [database, `${database}-shm`, ...members.map(({ path }) => path)];
    for (const side of SIDES) {
      const open = await this.#openFiles(side);
      const isLocked = ({ locked }: OpenFiles) =>
        files.map((it) => this.changes.now(it)[side]).filter(isFile)
          .some((it) => locked.has(fileFacts(it!).inode));
      const hold = "is" in open
        ? open
        : (isLocked(open) || [...open.written].some((it) => isWithin(it, database))) &&
          held("obstacle", `a database that is in use ${WHERE[side]}`);
      if (hold) return members.forEach((it) => it.verdict = hold);
    }
  }

  /** It crosses from one side, or not at all. */
  #keepWhole(members: Judged[]): void {
    const carried = members.filter(({ verdict }) => verdict.is === "carried");
    const sources = new Set(carried.map(({ verdict }) => (verdict as { from: Side }).from));
    const hold = members.map(({ verdict }) => verdict).find((it) => it.is === "held") ??
      (sources.size > 1 && BOTH_CHANGED);
    if (hold) carried.forEach((it) => it.verdict = hold);
  }

  async #compare(all: Judged[]): Promise<void> {
    const { ends, policy } = this.setup;
    const lengths = all.map(({ now }) => Math.min(...SIDES.map((it) => fileFacts(now[it]!).size)));
    const digestsOn = (side: Side) =>
      ends[side].digests(all.map(({ path, now }, at) => (
        { path, signature: now[side]!, offset: 0, length: lengths[at]! }
      )));
    const [copy, host] = await Promise.all([digestsOn("copy"), digestsOn("host")]);
    all.forEach((it, at) => {
      const [outer, inner] = [host[at]!, copy[at]!];
      if (typeof outer !== "string") it.verdict = this.#setBack(it.path, outer, "host");
      else if (typeof inner !== "string") it.verdict = this.#setBack(it.path, inner, "copy");
      else {
        it.verdict = verdictAfterComparing(it, policy, outer === inner);
        this.memory.onRead(it.path, lengths[at]!, outer === inner ? () => outer : undefined);
      }
    });
  }

  async #judgeAll(isRipe: Promise<void>): Promise<void> {
    const [heldFolders, databaseOf] = [new Map<string, Hold>(), databasesIn(this.changes)];
    const databases = new Map<string, Judged[]>();
    for (const path of this.changes.paths()) {
      const it = this.#judge(path, heldFolders);
      this.#cases.set(path, it);
      const isContent = !["settled", "aligned", "left"].includes(it.verdict.is) &&
        (it.verdict as Hold).by !== "apart";
      const database = isContent && databaseOf(path);
      if (database) databases.get(database)?.push(it) ?? databases.set(database, [it]);
    }
    // The lists of open files take as long as the wait, so they are asked for first.
    for (const it of this.#cases.values()) {
      if (it.verdict.is !== "compared" && it.verdict.is !== "carried") continue;
      const from = SIDES.find((side) => hasChanged(it, side))!;
      if (isFile(it.now[other(from)])) this.#openFiles(other(from));
    }
    await isRipe;
    for (const [database, members] of databases) await this.#holdIfInUse(database, members);
    const compared = [...this.#cases.values().filter(({ verdict }) => verdict.is === "compared")];
    for (let at = 0; at < compared.length; at += COMPARED_AT_ONCE) {
      await this.#compare(compared.slice(at, at + COMPARED_AT_ONCE));
    }
    databases.forEach((members) => this.#keepWhole(members));
  }

  /** A write by a program that has the file open would go to one that no longer has a name. */
  async #screen(to: Side, batch: Operation[]): Promise<Operation[]> {
    const isRisky = ({ expected, wanted, kept }: Operation) =>
      isFile(expected) && !(wanted && kept === fileFacts(wanted).size);
    if (!batch.some(isRisky)) return batch;
    const open = await this.#openFiles(to);
    return batch.filter((operation) => {
      if (!isRisky(operation) || !("is" in open) && !open.written.has(operation.path)) return true;
      const hold = "is" in open ? open : held("obstacle", `open for writing ${WHERE[to]}`);
      this.holds.set(operation.path, hold);
    });
  }

  #onEnd(
    from: Side,
    { path, wanted, mode }: Operation,
    ending: TransferResult,
    content?: Uint8Array,
  ): void {
    const { changes } = this;
    if (ending.result !== "done") {
      const above = this.holds.get(parentOf(path));
      return void this.holds.set(path, above ?? this.#setBack(path, ending, ending.side));
    }
    // A folder that stays only for a file that is open must go when that does.
    const inner = !wanted && ending.now &&
      this.holds.entries().find(([it, { by }]) => by === "obstacle" && isWithin(it, path));
    if (inner && this.stale.has(inner[0])) this.stale.add(path);
    if (inner) return void this.holds.set(path, inner[1]);
    const agreed = { ...changes.now(path), [other(from)]: ending.now };
    if (ending.now === UNSETTLED) {
      this.stale.add(path);
      return changes.agree(path, agreed, { ...agreed, [other(from)]: wanted });
    }
    // The permissions that the file has kept are news to the side from which its content came.
    const it = this.#cases.get(path);
    const isOwed = isFile(wanted) && mode !== modeOf(wanted!) && hasNewMode(it!, other(from));
    if (isOwed) this.stale.add(path);
    changes.agree(path, isOwed ? { ...agreed, [other(from)]: UNSETTLED } : agreed, agreed);
    const digest = content && (() => createHash("sha256").update(content).digest("hex"));
    if (isFile(wanted)) this.memory.onRead(path, fileFacts(wanted!).size, digest);
  }

  #send(from: Side, operations: Iterable<Operation>): Promise<void> {
    const [{ ends }, to] = [this.setup, other(from)];
    return transfer(
      ends,
      from,
      operations,
      (batch) => this.#screen(to, batch),
      (...ended) => this.#onEnd(from, ...ended),
    );
  }

  #carried(from: Side): Judged[] {
    return [...this.#cases.values()].filter(({ verdict }) =>
      verdict.is === "carried" && verdict.from === from
    );
  }

  /** By a signature of several names, one of them that the other side has, or is about to. */
  #twinsOn(from: Side): Map<string, string> {
    const inStep = this.#cases.values().filter((it) =>
      it.verdict.is === "settled" && isFile(it.now.host) && isFile(it.now.copy) &&
      !this.setup.policy.isOneWay(it.path, false)
    );
    return new Map(inStep.map(({ path, now }) => [now[from]!, path]));
  }

  /** From the top down. A folder that one side has deleted is made again for what the other has added. */
  *#writes(from: Side): Generator<Operation> {
    const [to, twins, folders] = [other(from), this.#twinsOn(from), new Set([""])];
    const made = new Set<string>();
    for (const it of this.#carried(from).filter(({ now }) => crossable(now[from]))) {
      const { path, now: { [from]: wanted, [to]: expected } } = it;
      for (const folder of folders.has(parentOf(path)) ? [] : foldersAbove(path)) {
        const now = folders.has(folder) ? undefined : this.changes.now(folder);
        if (now && !now[to]) yield { path: folder, wanted: now[from], mode: modeOf(now[from]!) };
        folders.add(folder);
      }
      if (isFolder(wanted)) [folders, made].forEach((it) => it.add(path));
      const hasTwins = isFile(wanted) && fileFacts(wanted!).links > 1 &&
        !this.setup.policy.isOneWay(path, false);
      const twin = hasTwins ? twins.get(wanted!) : undefined;
      if (hasTwins && !twin) twins.set(wanted!, path);
      const kept = twin ? undefined : (it.verdict as { kept?: number }).kept;
      const isInNewFolder = made.has(parentOf(path));
      yield { path, wanted, expected, mode: modeFor(it, from), kept, twin, isInNewFolder };
    }
  }

  /** Gives the operations that are left. */
  async #afterBulk(all: Operation[]): Promise<Operation[]> {
    const { changes, setup: { sendInBulk, ends } } = this;
    if (!sendInBulk || all.filter(suitsTar).length < BULK_FILES) return all;
    await this.#send("host", all.filter(({ wanted }) => isFolder(wanted)));
    const isOpen = (folder?: Signature) => isFolder(folder) && (modeOf(folder!) & 0o700) === 0o700;
    const files = all.filter((it) => suitsTar(it) && isOpen(changes.now(parentOf(it.path)).copy));
    const sent = new Set(await sendInBulk(files.map(({ path }) => path)) ? files : []);
    // Each folder gets its time back, and is read at the next look.
    await ends.copy.write(
      [...new Set(files.map(({ path }) => parentOf(path)))].map((path) => {
        const { copy } = changes.now(path);
        return { path, expected: copy, wanted: copy, mode: modeOf(copy!) };
      }),
      NO_BYTES,
    );
    for (const { path, wanted } of sent) {
      changes.agree(path, { host: changes.now(path).host, copy: madeOf(wanted!) });
    }
    return all.filter((it) => !isFolder(it.wanted) && !sent.has(it));
  }

  /** Gives both sides of each folder its attributes, and agrees on whatever they then have. */
  async #align(): Promise<void> {
    const all = [...this.#cases.values()].flatMap(({ path, now, verdict }) =>
      verdict.is === "aligned" ? [{ path, now: { ...now }, ...verdict }] : []
    );
    for (const side of SIDES) {
      const wantedFor = ({ mode, mtime }: typeof all[0]) => `d ${mode.toString(8)} ${mtime}`;
      const behind = all.filter((it) => it.now[side] !== wantedFor(it));
      const operations = behind.map((it) => (
        { path: it.path, expected: it.now[side], wanted: wantedFor(it), mode: it.mode }
      ));
      const ends = behind.length ? await this.setup.ends[side].write(operations, NO_BYTES) : [];
      ends.forEach((ending, at) => {
        const { path, now } = behind[at]!;
        if (ending.result === "done" && isFolder(ending.now)) now[side] = ending.now;
        else {this.holds.set(
            path,
            this.#setBack(path, ending.result === "failed" ? ending : STALE, side),
          );}
      });
    }
    for (const { path, now } of all) if (!this.holds.has(path)) this.changes.agree(path, now);
  }

  /** No file is read before `isRipe`. */
  async run(isRipe: Promise<void>): Promise<void> {
    await this.#judgeAll(isRipe);
    for (const { path, now, verdict } of this.#cases.values()) {
      if (verdict.is === "settled") this.changes.agree(path, now);
      else if (verdict.is === "held") this.holds.set(path, verdict);
    }
    for (const from of SIDES) {
      const removed = this.#carried(from).filter(({ now }) => !crossable(now[from])).reverse();
      await this.#send(
        from,
        removed.map(({ path, now }) => ({ path, expected: now[other(from)] })),
      );
    }
    await this.#send("host", await this.#afterBulk([...this.#writes("host")]));
    await this.#send("copy", this.#writes("copy"));
    await this.#align();
  }
}
