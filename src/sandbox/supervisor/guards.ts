/** Keeps a live workspace's guards in place as the host replaces and moves things. */

import { ancestry, isWithin, lstat } from "../../../lib/files.ts";
import { dirname } from "node:path";
import { Queue } from "../../../lib/time.ts";
import { markOf } from "../../config/project/folder_mark.ts";
import { restoreGuards } from "../../workspace/guard_repair.ts";
import { findGuards } from "../../workspace/guards.ts";
import type { Sandbox } from "../sandbox.ts";
import { PROJECT_LEFT } from "./client.ts";

/** A folder that the user may enter but not list cannot be watched, and is left to the tick. */
function canWatch(folder: string): boolean {
  try {
    Deno.openSync(folder).close();
    return true;
  } catch {
    return false;
  }
}

function mountedFolders({ record }: Sandbox): string[] {
  return record.askedBinds.map(({ source }) => source);
}

function identities({ record }: Sandbox): string {
  return JSON.stringify(record.running!.guards.map(({ source }) => {
    const found = lstat(source);
    return [source, found?.ino, found?.birthtime];
  }));
}

export class GuardKeeper {
  #watcher?: { paths: Set<string>; events: Deno.FsWatcher };
  readonly #queue = new Queue();
  #guardsNeedLook = true;
  /** The guards that the record had at the last look. */
  #recorded = "";
  /** By path, the mark of each mounted folder that has guards in it. */
  readonly #guardedFolders = new Map<string, string | undefined>();

  /** The host's files that the guards were last seen to cover. */
  #covered?: string;

  constructor(readonly log: (message: string) => void, readonly onChange: () => void) {}

  /** Whether no guarded file has been replaced since each guard was last seen in place. */
  isSettled(sandbox: Sandbox): boolean {
    if (identities(sandbox) === this.#covered) return true;
    this.#guardsNeedLook = true;
    this.onChange();
    return false;
  }

  #watch(wanted: readonly string[]): void {
    const paths = new Set(wanted);
    if (this.#watcher && !paths.symmetricDifference(this.#watcher.paths).size) return;
    const folders = [...new Set(wanted.map((path) => dirname(path)))].filter(canWatch);
    const events = Deno.watchFs(folders, { recursive: false });
    this.#watcher?.events.close();
    this.#watcher = { paths, events };
    (async () => {
      for await (const event of events) {
        const isOurs = event.kind !== "access" && event.paths.some((path) => paths.has(path));
        if (!isOurs && event.flag !== "rescan") continue;
        this.#guardsNeedLook = true;
        this.onChange();
      }
    })();
  }

  /** Guards are kept by their paths on the host, so none can be kept in a folder that has moved. */
  async checkPlace(sandbox: Sandbox): Promise<void> {
    if (!await sandbox.hasProject()) throw new Error(PROJECT_LEFT);
    const { guards, guardedPaths = guards.map(({ source }) => source) } = sandbox.record.running!;
    for (const source of mountedFolders(sandbox)) {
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
    const { project, configFiles, askedBinds, running } = sandbox.record;
    const recorded = JSON.stringify(running!.guards);
    if (!this.#guardsNeedLook && recorded === this.#recorded) return;
    [this.#guardsNeedLook, this.#recorded] = [false, recorded];
    const before = identities(sandbox);
    if (!askedBinds.length) return void (this.#covered = before);
    // The known guards come first: while one is down, every millisecond is the agent's.
    const restored = await restoreGuards(sandbox.sidecar("main"), running!.guards);
    const { guards, places: repositories } = await findGuards(
      { project, files: configFiles },
      askedBinds,
      sandbox.slot.host.home,
    );
    const sources = [...running!.guards, ...guards].map(({ source }) => source);
    const places = [project, ...mountedFolders(sandbox)].flatMap(ancestry)
      .filter((path) => dirname(path) !== "/");
    this.#watch([...sources, ...places, ...repositories.map(({ common }) => `${common}/config`)]);
    restored.push(...await restoreGuards(sandbox.sidecar("main"), guards));
    this.#covered = before;
    for (const path of restored) this.log(`guarded ${path} again`);
  }
}
