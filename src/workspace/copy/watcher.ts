/**
 * Says which folders are worth a look. That makes us quick, and nothing depends on it: the kernel
 * drops events unannounced, and sends none for a write through another hard link or a mapping.
 *
 * Deno's watcher runs in a worker, because it opens the path of each event. A named pipe stops it
 * for good, and with it any thread that then asks it for a watch. It is given each folder by name,
 * since a recursive watch follows links, out of the tree too.
 */

import { holdsPackages } from "../paths/run_names.ts";
import { parentOf } from "./end.ts";

/** An event for a name that has gone costs Deno a system call for each folder that it watches. */
const MAX_FOLDERS = 8192;
/** Installed packages get what the project's own folders leave of this. */
const USUAL_FOLDERS = 512;

/** A burst of new folders is taken as one. */
const REARM_MS = 100;
/** What is read in the middle of an install must be read again, so its end is waited for. */
const CALM = { pollMs: 400, polls: 50 };

/** The time to the next look at everything, in multiples of what the last one took. */
const PACE = {
  watched: { first: 60, last: 400, leastMs: 3000 },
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

export interface WatchedTree {
  root: string;
  /** The folders that may be watched, each with the number of its entries. */
  watchable(): [string, number][];
  /** Changes whenever an entry comes or goes in a folder that is known. */
  folderTimes(): string;
}

/** What a look at the tree came to. */
interface LookResult {
  /** Set if it read everything: how long that took. */
  fullMs?: number;
  hasChanges: boolean;
  /** Whether a command asked for it, as one does when its work is over. */
  isAsked: boolean;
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
    readonly tree: WatchedTree,
    readonly onChange: () => void,
  ) {}

  #mark(folder: string): void {
    this.#dirty.add(folder);
  }

  /** Gives each only once. */
  takeDirty(): Set<string> | "all" {
    const dirty = this.#isAllDirty ? "all" : this.#dirty;
    [this.#dirty, this.#isAllDirty] = [new Set(), false];
    return dirty;
  }

  /** With `polls`, it waits up to that many times more for calm. */
  #lookIn(milliseconds: number, polls = 0, before?: string): void {
    clearTimeout(this.#timers.look);
    this.#timers.look = setTimeout(() => {
      const times = polls ? this.tree.folderTimes() : before;
      if (times !== before) return this.#lookIn(CALM.pollMs, polls - 1, times);
      this.#isAllDirty = true;
      this.onChange();
    }, milliseconds);
  }

  #stop(): void {
    clearTimeout(this.#timers.rearm);
    this.#timers.rearm = undefined;
    this.#workers.splice(0).forEach((worker) => worker.terminate());
    this.#watched = new Set();
  }

  /** Stops listening until a look at everything finds calm. */
  yieldToFlood(): void {
    this.#stop();
    this.#looks = 0;
    this.#lookIn(CALM.pollMs, CALM.polls);
  }

  #hear(news: Exclude<News, "ready">): void {
    if (news === "flood") return this.yieldToFlood();
    for (const full of news.paths.filter((it) => it.startsWith(`${this.tree.root}/`))) {
      const folder = parentOf(full.slice(this.tree.root.length + 1));
      this.#mark(folder);
      // The folder's own time is among the entries of the one above it.
      if (news.isNewOrGone) this.#mark(parentOf(folder));
    }
    this.onChange();
  }

  /** The old worker listens until the new one does. What neither watched till then is read again. */
  #arm(): void {
    this.#timers.rearm = undefined;
    const folders = worthWatching(this.tree.watchable());
    const worker = new Worker(PROGRAM, { type: "module" });
    this.#workers.splice(1, 1, worker).forEach((starting) => starting.terminate());
    // Left unhandled, a worker's failure would end this process.
    worker.onerror = (event) => (event.preventDefault(), this.yieldToFlood());
    worker.onmessage = ({ data }: MessageEvent<News>) => {
      if (!this.#workers.includes(worker)) return;
      if (data !== "ready") return this.#hear(data);
      if (this.#workers.length > 1) this.#workers.shift()!.terminate();
      folders.filter((it) => !this.#watched.has(it)).forEach((it) => this.#mark(it));
      this.#watched = new Set(folders);
      this.onChange();
    };
    worker.postMessage(folders.map((it) => it ? `${this.tree.root}/${it}` : this.tree.root));
  }

  /** `replaced` are folders that have left their paths, and taken their watches with them. */
  afterLook(
    { fullMs, hasChanges, isAsked, hasOtherFolders }: LookResult,
    replaced: readonly string[],
  ): void {
    replaced.forEach((it) => this.#watched.delete(it));
    const isFull = fullMs !== undefined;
    const isWatching = this.#workers.length > 0;
    // After a flood we wait for calm. A change that only a full look found may mean a dead watcher.
    const needsArming = isWatching
      ? hasOtherFolders || isFull && hasChanges
      : isFull && (!hasChanges || isAsked || this.#looks > 4);
    if (needsArming) this.#timers.rearm ??= setTimeout(() => this.#arm(), REARM_MS);
    if (!isFull) return;
    const { first, last, leastMs } = PACE[isWatching || needsArming ? "watched" : "unwatched"];
    if (needsArming) this.#looks = 0;
    const wait = Math.max(leastMs, fullMs * Math.min(first * 2 ** this.#looks++, last));
    this.#lookIn(wait, isWatching || needsArming ? 0 : CALM.polls);
  }

  [Symbol.dispose](): void {
    clearTimeout(this.#timers.look);
    this.#stop();
  }
}
