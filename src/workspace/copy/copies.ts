/** A sandbox's filtered copies, open for work: each with its container, its agreement and its rules. */

import { Failure } from "../../../lib/errors.ts";
import { isWithin } from "../../../lib/files.ts";
import { lock } from "../../../lib/lock.ts";
import { join, relative } from "node:path";
import { ifWeDie } from "../../../lib/process.ts";
import { isAsSeen, stampOf, type Stamps } from "../../../lib/stamps.ts";
import { Agreement } from "./agreement.ts";
import { sendByTar, UNPACK } from "./bulk.ts";
import type { Conflict } from "./conflict.ts";
import type { Side } from "./end.ts";
import { Filter, isHarmlessLink } from "../paths/filter.ts";
import { FolderEnd } from "./folder_end.ts";
import { Mirror } from "./mirror.ts";
import { NONE_OPEN, openBy, type OpenFiles, openOnHost } from "./open_files.ts";
import { RemoteEnd } from "./remote.ts";
import { Tree } from "./tree.ts";
import type { CrossingPolicy } from "./verdict.ts";
import { Covering, type SurveyCovers } from "./covering.ts";
import { surveyorOfStopped } from "./surveys.ts";
import { currentGuards } from "../covers/guards.ts";
import { type MirrorRecord, MIRRORS } from "./slices.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { Flush, Flushed } from "./flushed.ts";
import { copyServerArgv } from "./container.ts";
import { inside } from "../../inside/runner.ts";
import { allSettled } from "../../../lib/promises.ts";
import { TOOLCHAIN_FOLDERS } from "../../provision/toolchains/slices.ts";

/** Argument: a file that lists others, with NUL after each. */
const REMOVE_LISTED = 'xargs -0 rm -f -- <"$0"';

interface Copy {
  spec: MirrorRecord;
  mirror: Mirror;
  covering: Covering;
}

/** What the supervisor gives the copies of a sandbox that runs. */
export interface Running {
  onChange(): void;
  survey: SurveyCovers;
}

export class Copies implements AsyncDisposable {
  readonly #stack = new AsyncDisposableStack();
  readonly #copies: Copy[] = [];
  /** What the guards were worked out from. */
  #guardInputs?: Stamps;
  /** The sandbox as its record was then. */
  #recorded: Sandbox;

  /** Without `running`, nothing is watched. */
  private constructor(readonly sandbox: Sandbox, readonly running?: Running) {
    this.#recorded = sandbox;
  }

  static async open(sandbox: Sandbox, running?: Running): Promise<Copies> {
    await using untilOpen = new AsyncDisposableStack();
    const copies = untilOpen.use(new Copies(sandbox, running));
    copies.#stack.use(await lock(sandbox.slot.path("mirror.lock")));
    for (const spec of sandbox.read(MIRRORS)) await copies.#add(spec);
    untilOpen.move();
    return copies;
  }

  /** What the agent says here can only put its own writes at risk. */
  #openFiles({ source, target }: MirrorRecord, side: Side): Promise<OpenFiles> {
    if (side === "host") return openOnHost(source);
    if (!this.running) return Promise.resolve(NONE_OPEN);
    return openBy(inside(this.sandbox), target);
  }

  async #add(spec: MirrorRecord): Promise<void> {
    const [{ slot }, onChange] = [this.sandbox, this.running?.onChange];
    const agreement = new Agreement(slot.path(`${spec.volume}.jsonl`));
    const copy = this.#stack.use(
      new RemoteEnd(await copyServerArgv(this.sandbox, spec), spec, onChange),
    );
    // A draft must lie beside its file, to get that folder's group, so a kill would leave it there.
    const drafts = slot.path(`${spec.volume}.drafts`);
    const noteDrafts = (paths: string[]) =>
      Deno.writeTextFileSync(drafts, paths.map((it) => `${it}\0`).join(""));
    this.#stack.use(ifWeDie(["/bin/sh", "-c", REMOVE_LISTED, drafts]));
    const tree = new Tree(spec.source, new Filter(spec), onChange);
    const host = this.#stack.use(new FolderEnd(tree, noteDrafts));
    const toolchains = this.sandbox.read(TOOLCHAIN_FOLDERS).flatMap(({ paths }) => paths);
    const shown = [...toolchains, ...spec.source === spec.target ? [spec.source] : []];
    const covering = new Covering(
      () => this.#recorded,
      spec.source,
      slot.path(`${spec.volume}.covered.json`),
      this.running?.survey ?? surveyorOfStopped(this.sandbox),
    );
    const policy: CrossingPolicy = {
      isOneWay: (path, isLink) => covering.isOneWay(path, isLink),
      isHarmlessLink: (path, target) => isHarmlessLink(path, target, shown),
    };
    const openFiles = (side: Side) => this.#openFiles(spec, side);
    const sendInBulk = async (paths: string[]) =>
      sendByTar(spec.source, paths, await copyServerArgv(this.sandbox, spec, [...UNPACK, "/copy"]));
    const ends = { host, copy };
    const mirror = new Mirror(
      { ends, openFiles, policy, sendInBulk, cover: (...it) => covering.settle(ends, ...it) },
      agreement,
    );
    this.#copies.push({ spec, covering, mirror });
  }

  /** The config's files may change while we run. */
  async #followGuards(): Promise<void> {
    // Nothing may be written to a folder that has taken the project's place.
    if (!await this.sandbox.hasProject()) throw new Failure("the project is no longer at its path");
    if (this.#guardInputs && isAsSeen(this.#guardInputs)) return;
    const { slot } = this.sandbox;
    const recorded = { [slot.path("record.json")]: stampOf(slot.path("record.json")) };
    const { paths, seen } = currentGuards(this.#recorded = slot.load() ?? this.sandbox);
    for (const { spec: { source, readonly }, covering } of this.#copies) {
      const guarded = paths.filter((it) => isWithin(it, source)).map((it) => relative(source, it));
      covering.guarded = readonly || paths.some((path) => isWithin(source, path)) ? "all" : guarded;
    }
    this.#guardInputs = { ...recorded, ...seen };
  }

  async #forEach<T>(work: (mirror: Mirror, source: string) => Promise<T>): Promise<T[]> {
    await this.#followGuards();
    return await allSettled(this.#copies.map(({ mirror, spec }) => work(mirror, spec.source)));
  }

  /** Says whether there is anything to carry. */
  async look(): Promise<boolean> {
    return (await this.#forEach((mirror) => mirror.look())).includes(true);
  }

  /** Says whether another look is needed. */
  async carry(): Promise<boolean> {
    return (await this.#forEach((mirror) => mirror.carry())).some((stale) => stale.size);
  }

  /** How long until something that was put off is due. */
  get restMs(): number | undefined {
    const all = this.#copies.flatMap(({ mirror }) => mirror.restMs ?? []);
    return all.length ? Math.min(...all) : undefined;
  }

  async flush({ resolve }: Flush): Promise<Flushed> {
    const all = await this.#forEach(async (mirror, source) => {
      const onHost = (it: Conflict) => ({ ...it, path: join(source, it.path) });
      let unsynced = await mirror.flush();
      const asked = new Set(resolve?.paths);
      const chosen = unsynced.conflicts.filter((it) => asked.has(onHost(it).path));
      if (chosen.length) {
        await mirror.choose(chosen.map(({ path }) => path), resolve!.winner);
        unsynced = await mirror.flush();
      }
      return { conflicts: unsynced.conflicts.map(onHost), apart: unsynced.apart.map(onHost) };
    });
    return { conflicts: all.flatMap((it) => it.conflicts), apart: all.flatMap((it) => it.apart) };
  }

  /** See `Pair.bringFiles`. */
  async bring(paths: string[] | "all", beforeCarrying: () => Promise<void>): Promise<string[]> {
    const late = await this.#forEach(async (mirror, source) => {
      const own = paths === "all"
        ? paths
        : paths.filter((it) => it.startsWith(`${source}/`)).map((it) =>
          it.slice(source.length + 1)
        );
      const left = own.length ? await mirror.bring(own, beforeCarrying) : [];
      return left.map((path) => join(source, path));
    });
    return late.flat();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#stack.disposeAsync();
  }
}
