/**
 * Says which folders are worth a look. That makes us quick, and nothing depends on it: the kernel
 * drops events unannounced, and sends none for a write through another hard link or a mapping.
 *
 * Deno's watcher runs in a worker, because it opens the path of each event. A named pipe stops it
 * for good, and with it any thread that then asks it for a watch. It is given each folder by name,
 * since a recursive watch follows links, out of the tree too.
 */

import { holdsPackages } from "../host_runs/names.ts";
import { parentOf } from "./end.ts";

/** An event for a name that has gone costs Deno a system call for each folder that it watches. */
const MAX_FOLDERS = 8192;
/** Installed packages get what the project's own folders leave of this. */
const USUAL_FOLDERS = 512;

/** A burst of new folders is taken as one. */
const REARM_MS = 100;
/** What is read in the middle of an install must be read again. */
const AFTER_FLOOD_MS = 1000;

/** The time to the next look at everything, in multiples of what the last one took. */
const PACE = {
  watched: { first: 30, last: 400, leastMs: 3000 },
  unwatched: { first: 4, last: 16, leastMs: 500 },
};

type News = "ready" | "flood" | { paths: string[]; isNewOrGone: boolean };

/** The worker's whole program. Past a rate, events cost more than a look at everything. */
function work(): void {
  const worker = self as unknown as Pick<Worker, "onmessage" | "postMessage">;
  worker.onmessage = async ({ data: folders }) => {
    let [second, events, named] = [0, 0, new Set<string>()];
    try {
      const watcher = Deno.watchFs(folders, { recursive: false });
      worker.postMessage("ready");
      for await (const { kind, paths, flag } of watcher) {
        if (Date.now() - second > 1000) [second, events, named] = [Date.now(), 0, new Set()];
        paths.forEach((path) => named.add(path));
        if (flag === "rescan" || ++events > 2000 || named.size > 200) break;
        worker.postMessage({ paths, isNewOrGone: kind !== "modify" && kind !== "access" });
      }
    } catch { /* A folder has gone, or the system allows no more watches. Looking finds it all. */ }
    worker.postMessage("flood");
  };
}

const PROGRAM = `data:text/javascript,${encodeURIComponent(`(${work})()`)}`;

/** Each folder comes with the number of its entries. */
function worthWatching(folders: readonly [string, number][]): string[] {
  const byDepth = folders.map(([path, count]) => ({ path, count, steps: path.split("/") }))
    .sort((a, b) => a.steps.length - b.steps.length);
  const { own = [], installed = [] } = Object.groupBy(
    byDepth,
    ({ steps }) => steps.slice(0, -1).some(holdsPackages) ? "installed" : "own",
  );
  const most = Math.min(Math.max(own.length, USUAL_FOLDERS), MAX_FOLDERS);
  const small = installed.filter(({ count }) => count <= USUAL_FOLDERS);
  return [...own, ...small].slice(0, most).map(({ path }) => path);
}

/** What a look at the tree came to. */
export interface Look {
  /** Set if it read everything: how long that took. */
  fullMs?: number;
  /** Whether others have changed something. */
  hasChanges: boolean;
  /** Whether folders have come, gone or been replaced. */
  hasOtherFolders: boolean;
}

export class Watcher implements Disposable {
  #dirty = new Set<string>();
  #isAllDirty = true;
  /** The one that listens, and after it perhaps one that is starting. */
  #workers: Worker[] = [];
  #watched = new Set<string>();
  #timers: { rearm?: ReturnType<typeof setTimeout>; look?: ReturnType<typeof setTimeout> } = {};
  /** The full looks since the last flood or the last new worker. The first need wait for no calm. */
  #looks = Infinity;

  constructor(
    readonly root: string,
    /** Those that may be watched, each with the number of its entries. */
    readonly folders: () => [string, number][],
    readonly onChange: () => void,
  ) {}

  mark(folder: string): void {
    this.#dirty.add(folder);
  }

  /** Gives each only once. */
  takeDirty(): Set<string> | "all" {
    const dirty = this.#isAllDirty ? "all" : this.#dirty;
    [this.#dirty, this.#isAllDirty] = [new Set(), false];
    return dirty;
  }

  #lookIn(milliseconds: number): void {
    clearTimeout(this.#timers.look);
    this.#timers.look = setTimeout(() => {
      this.#isAllDirty = true;
      this.onChange();
    }, milliseconds);
  }

  #stop(): void {
    this.#workers.splice(0).forEach((worker) => worker.terminate());
    this.#watched = new Set();
  }

  #hear(news: Exclude<News, "ready">): void {
    if (news === "flood") {
      this.#stop();
      this.#looks = 0;
      return this.#lookIn(AFTER_FLOOD_MS);
    }
    for (const full of news.paths.filter((it) => it.startsWith(`${this.root}/`))) {
      const folder = parentOf(full.slice(this.root.length + 1));
      this.mark(folder);
      // The folder's own time is among the entries of the one above it.
      if (news.isNewOrGone) this.mark(parentOf(folder));
    }
    this.onChange();
  }

  /** The old worker listens until the new one does. What neither watched till then is read again. */
  #arm(): void {
    this.#timers.rearm = undefined;
    const folders = worthWatching(this.folders());
    const worker = new Worker(PROGRAM, { type: "module" });
    this.#workers.splice(1, 1, worker).forEach((starting) => starting.terminate());
    worker.onmessage = ({ data }: MessageEvent<News>) => {
      if (!this.#workers.includes(worker)) return;
      if (data !== "ready") return this.#hear(data);
      if (this.#workers.length > 1) this.#workers.shift()!.terminate();
      folders.filter((it) => !this.#watched.has(it)).forEach((it) => this.mark(it));
      this.#watched = new Set(folders);
      this.onChange();
    };
    worker.postMessage(folders.map((it) => it ? `${this.root}/${it}` : this.root));
  }

  /** `replaced` are folders that have left their paths, and taken their watches with them. */
  afterLook({ fullMs, hasChanges, hasOtherFolders }: Look, replaced: readonly string[]): void {
    replaced.forEach((it) => this.#watched.delete(it));
    const isFull = fullMs !== undefined;
    const isWatching = this.#workers.length > 0;
    // After a flood we wait for calm. A change that only a full look found may mean a dead watcher.
    const needsArming = isWatching
      ? hasOtherFolders || isFull && hasChanges
      : isFull && (!hasChanges || this.#looks > 4);
    if (needsArming) this.#timers.rearm ??= setTimeout(() => this.#arm(), REARM_MS);
    if (!isFull) return;
    const { first, last, leastMs } = PACE[isWatching || needsArming ? "watched" : "unwatched"];
    if (needsArming) this.#looks = 0;
    this.#lookIn(Math.max(leastMs, fullMs * Math.min(first * 2 ** this.#looks++, last)));
  }

  [Symbol.dispose](): void {
    Object.values(this.#timers).forEach(clearTimeout);
    this.#stop();
  }
}
