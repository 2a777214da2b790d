/** Keeps a live workspace's guards in place as the host replaces and moves things. */

import { ifReadable, isWithin, lstat } from "../../../lib/files.ts";
import { Queue } from "../../../lib/time.ts";
import { markOf } from "../../config/project/folder_mark.ts";
import type { Bind } from "../../engine/container.ts";
import { lapsedGuards, restoreGuards } from "./repair.ts";
import { currentGuards } from "./guards.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { PROJECT_LEFT } from "../../sandbox/supervisor_client.ts";
import { isAsSeen } from "../../../lib/stamps.ts";
import { type Duty, type Supervision, TICK_MS } from "../../sandbox/supervision.ts";
import { GUARDS } from "./slices.ts";

/** While a guarded file is missing there is nothing to watch, and the agent could be first to its return. */
const PAUSE_MS = { usual: 500, missing: 25 };

/** One that the user may not read cannot be watched, and is left to the next look. */
function canWatch(path: string): boolean {
  const info = ifReadable(() => lstat(path));
  return !!(info?.isFile || info?.isDirectory) &&
    !!ifReadable(() => (Deno.openSync(path).close(), true));
}

function identities(guards: readonly Bind[]): string {
  return JSON.stringify(guards.map(({ source }) => {
    const found = ifReadable(() => lstat(source));
    return [source, found?.ino, found?.birthtime];
  }));
}

export class GuardWatch implements Duty {
  #watcher?: Deno.FsWatcher;
  /** The guards that the config and the repositories asked for at the last look. */
  #wanted: Bind[] = [];
  readonly #queue = new Queue();
  #guardsNeedLook = true;
  /** The guards that the record had at the last look. */
  #recorded = "";
  /** By path, the mark of each mounted folder that has guards in it. */
  readonly #guardedFolders = new Map<string, string | undefined>();

  /** The host's files that the guards were last seen to cover. */
  #covered?: { recorded: string; wanted: string };

  constructor(readonly supervision: Supervision) {}

  watch(): Promise<void>[] {
    return [this.supervision.keepChecking(async (sandbox) => {
      await this.#checkUnmoved(sandbox);
      await this.keep(sandbox);
      for (const until = performance.now() + TICK_MS; performance.now() < until;) {
        if (await this.supervision.pause(this.#pauseMs(sandbox)) || !this.#isSettled(sandbox)) {
          return;
        }
        await this.#checkUnmoved(sandbox);
      }
    })];
  }

  /** Asks the kernel whether each guard is in place. */
  async check(sandbox?: Sandbox): Promise<{ isSound: boolean }> {
    // Git's hooks or config may have changed since the guards were worked out from them.
    if (!sandbox || !isAsSeen(sandbox.read(GUARDS).seen)) return { isSound: false };
    // Another kernel's mount table costs a container, so there our own last look is taken.
    if (!sandbox.record.running!.access.isLocal) return { isSound: this.#isSettled(sandbox) };
    const mountinfo = await sandbox.sidecar("main").mountinfo();
    return {
      isSound: mountinfo !== "" && !lapsedGuards(sandbox.read(GUARDS).mounts, mountinfo).length,
    };
  }

  /** Whether no guarded file has been replaced since each guard was last seen in place. */
  #isSettled(sandbox: Sandbox): boolean {
    const isSettled = identities(sandbox.read(GUARDS).mounts) === this.#covered?.recorded &&
      identities(this.#wanted) === this.#covered.wanted;
    if (!isSettled) this.#hear();
    return isSettled;
  }

  /** How long until `isSettled` should be asked again. The watcher only makes us quicker than that. */
  #pauseMs(sandbox: Sandbox): number {
    const isMissing = [...sandbox.read(GUARDS).mounts, ...this.#wanted]
      .some(({ source }) => !ifReadable(() => lstat(source)));
    return isMissing ? PAUSE_MS.missing : PAUSE_MS.usual;
  }

  #hear(): void {
    this.#guardsNeedLook = true;
    this.supervision.wake();
  }

  /**
   * Only what the agent cannot write is watched, and never the folder around it. Deno opens the path
   * of each event, so a named pipe there would stop the watcher, and at our next call this process.
   */
  #watch(paths: readonly string[]): void {
    // A watch stays with the file that has been replaced, so each is made anew.
    this.#watcher?.close();
    const watchable = [...new Set(paths)].filter(canWatch);
    const events = this.#watcher = ifReadable(() => Deno.watchFs(watchable, { recursive: false }));
    (async () => {
      for await (const { kind } of events ?? []) if (kind !== "access") this.#hear();
    })().catch((error) => this.supervision.log(`the watch over the guards has ended: ${error}`));
  }

  /** Guards are kept by their paths on the host, so none can be kept in a folder that has moved. */
  async #checkUnmoved(sandbox: Sandbox): Promise<void> {
    if (!await sandbox.hasProject()) throw new Error(PROJECT_LEFT);
    const guardedPaths = sandbox.read(GUARDS).paths;
    for (const { source } of sandbox.record.askedBinds) {
      const isGuarded = guardedPaths.some((it) => it !== source && isWithin(it, source));
      if (!isGuarded) continue;
      const mark = markOf(source)?.folder;
      if (!this.#guardedFolders.has(source)) this.#guardedFolders.set(source, mark);
      if (!mark || mark !== this.#guardedFolders.get(source)) {
        throw new Error(`the mounted folder ${source} was moved, replaced or deleted`);
      }
    }
  }

  /** With `isDue`, it looks even if it has heard of no change. */
  keep(sandbox: Sandbox, isDue = false): Promise<void> {
    this.#guardsNeedLook ||= isDue;
    return this.#queue.run(() => this.#keep(sandbox));
  }

  async #keep(sandbox: Sandbox): Promise<void> {
    const known = sandbox.read(GUARDS).mounts;
    const recorded = JSON.stringify(known);
    if (!this.#guardsNeedLook && recorded === this.#recorded) return;
    [this.#guardsNeedLook, this.#recorded] = [false, recorded];
    const before = identities(known);
    if (!sandbox.record.askedBinds.length) {
      return void (this.#covered = { recorded: before, wanted: identities([]) });
    }
    // The known guards come first: while one is down, every millisecond is the agent's.
    const restored = await restoreGuards(sandbox.sidecar("main"), known);
    const { guards, repositories } = await currentGuards(sandbox);
    const fixed = [...known, ...guards].filter(({ readonly }) => readonly);
    this.#watch([
      ...fixed.map(({ source }) => source),
      ...repositories.map(({ common }) => `${common}/config`),
    ]);
    const wanted = identities(guards);
    restored.push(...await restoreGuards(sandbox.sidecar("main"), guards));
    [this.#wanted, this.#covered] = [guards, { recorded: before, wanted }];
    for (const path of restored) this.supervision.log(`guarded ${path} again`);
  }
}
