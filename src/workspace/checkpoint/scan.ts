/**
 * Stores the project's files as they are now. The store's index remembers each file's size and
 * times, so only what has changed is read. Nothing is written in the project or its repository.
 */

import type { Bytes } from "../../../lib/bytes.ts";
import { harmless } from "../../../lib/errors.ts";
import { lstat, remove } from "../../../lib/files.ts";
import { foldersAbove } from "../../../lib/git.ts";
import { isSameJson } from "../../../lib/json.ts";
import { progress } from "../../../lib/report.ts";
import { DamagedFile, readStored, writeStored } from "../../../lib/stored.ts";
import { byteSize, count } from "../../../lib/text.ts";
import type { Host } from "../../host/user.ts";
import { type DiskEntry, inspect, isText, refusePipesAbove } from "./disk.ts";
import { keepLarge, type SeenFile, withSureStamp } from "./large.ts";
import { changedPaths, filesAmong, unknownPaths } from "./listing.ts";
import { LARGE_FILE, type Skipped, TREE, type TreeRecord } from "./record.ts";
import { RemadePaths } from "./remade.ts";
import type { Scope } from "./scope.ts";
import type { Store } from "./store.ts";
import * as v from "valibot";

/** A project, and all that it takes to look at it. */
export interface Viewer {
  host: Host;
  store: Store;
  scope: Scope;
}

/** What goes with the index. Without it, the index is made again. */
const CACHE = v.object({
  ...v.omit(TREE, ["skipped"]).entries,
  large: v.array(v.object({ ...LARGE_FILE.entries, stamp: v.string() })),
  remade: v.array(v.tuple([v.string(), v.string()])),
  /** Those of which the index cannot tell, since they changed within its clock's last tick. */
  recheck: v.array(v.string()),
});
type Cache = v.InferOutput<typeof CACHE>;

const FORMAT = { version: 2, shape: CACHE, remedy: "Remove it." };

/** From this many files on, they go into packs, and a pack's cost grows with the square of its size. */
const [PACK_FROM, PACK_SIZE] = [200, 5000];
/** Where more than this is new at once, the largest files are linked, down to those of this size. */
const [MAX_COPIED_BYTES, MIN_LINKED_BYTES] = [1_000_000_000, 1_000_000];
const WRITTEN_IN_PLACE = /\.(db|sqlite3?|duckdb)(-wal)?$/i;
const SLOW_BYTES = 50_000_000;
/** A running program may remove or shorten a file while it is read. */
const TRIES = 3;

export function readCache(store: Store): Cache | undefined {
  try {
    return lstat(store.path("git/index")) && readStored(store.path("scan.json"), FORMAT);
  } catch (error) {
    if (!(error instanceof DamagedFile)) throw error;
  }
}

function openCache(store: Store): Cache {
  const cache = readCache(store);
  if (cache) return cache;
  ["git/index", "git/index.lock"].forEach((name) => remove(store.path(name)));
  return { tree: "", modes: [], large: [], unreviewed: [], remade: [], recheck: [] };
}

/** The permissions that a new executable gets. */
function usualMode(store: Store): number {
  const path = store.path("mode");
  remove(path);
  using file = Deno.openSync(path, { write: true, createNew: true, mode: 0o777 });
  return file.statSync().mode! & 0o777;
}

function whySkipped(scope: Scope, path: Bytes, { kind }: DiskEntry): Skipped["reason"] | undefined {
  if (scope.isHidden(path)) return "hidden";
  if (kind === "unreadable") return kind;
  const isRefused = /(^|\/)\.git(\/|$)/i.test(path) ||
    kind === "link" && /(^|\/)\.gitmodules$/i.test(path);
  return isRefused ? "name" : undefined;
}

type Files = Map<Bytes, DiskEntry>;

/** A file keeps its times when its folder is renamed to a name that the host runs. */
function mayBeUnreviewed(scope: Scope, path: Bytes, onDisk: Files): boolean {
  const isRun = (it: Bytes) => ["host-run", "config"].includes(scope.kindOf(it));
  const isRecent = (it: Bytes) => (onDisk.get(it)?.changedAt ?? Infinity) >= scope.agentsSince;
  return isRun(path) && [path, ...foldersAbove(path).filter(isRun)].some(isRecent);
}

const bytesOf = (files: Files): number => files.values().reduce((n, it) => n + (it.size ?? 0), 0);

/** A file stays in the form that it was first kept in, so that two checkpoints of it compare. */
function chooseLinked(files: Files, linked: Set<Bytes>, copied: Set<Bytes>): Bytes[] {
  let left = bytesOf(files);
  const sizable = [...files].filter(([path, { kind, size = 0 }]) =>
    kind === "large" || size >= MIN_LINKED_BYTES && !WRITTEN_IN_PLACE.test(path)
  );
  return sizable.sort(([, a], [, b]) => (b.size ?? 0) - (a.size ?? 0))
    .filter(([path, { kind, size = 0 }]) => {
      const isLinked = kind === "large" ||
        !copied.has(path) && (linked.has(path) || left > MAX_COPIED_BYTES);
      if (isLinked) left -= size;
      return isLinked;
    }).map(([path]) => path);
}

async function write(store: Store, settings: string[], kept: Files, dropped: Bytes[]) {
  const [paths, bytes] = [[...kept.keys()], bytesOf(kept)];
  await refusePipesAbove(store.root, paths);
  if (paths.length > PACK_SIZE || bytes > SLOW_BYTES) {
    progress(`Keeping a copy of ${count(paths.length, "file")} (${byteSize(bytes)}) for undo`);
  }
  remove(store.path("scan.json"));
  const packing = paths.length < PACK_FROM ? [] : ["core.bigFileThreshold=1"];
  const git = store.inProject([...settings, ...packing]);
  const update = (flags: string[], some: Bytes[]) =>
    git.run(["update-index", ...flags, "-z", "--stdin"], some.map((it) => `${it}\0`).join(""));
  if (dropped.length) await update(["--force-remove"], dropped);
  for (let at = 0; at < paths.length; at += PACK_SIZE) {
    await update(["--add", "--remove", "--replace"], paths.slice(at, at + PACK_SIZE));
  }
  return await git.line(["write-tree"]);
}

const byPath = (a: { path: Bytes }, b: { path: Bytes }): number => a.path < b.path ? -1 : 1;

async function scanOnce(
  { host, store, scope }: Viewer,
  settings: string[],
  then?: TreeRecord,
): Promise<TreeRecord> {
  const cache = openCache(store);
  // A new index has yet to learn which folders are kept.
  then ??= cache.tree ? undefined : store.all().next().value;
  const lastTick = Date.now() - 2000;
  const [changed, unknown, wanted] = await Promise.all([
    changedPaths(store, settings),
    unknownPaths(store, settings),
    then && store.git.fields(["ls-tree", "-rtz", "--name-only", then.tree])
      .catch(harmless("a store that has lost a tree can still take a new one")),
  ]);
  const indexed = new Set([...changed, ...cache.recheck]);
  const linked = [...cache.large, ...then?.large ?? []].map(({ path }) => path);
  const held = new Set(wanted);
  const isWanted = (path: Bytes) =>
    held.has(path.replace(/\/$/, "")) || linked.some((it) => it.startsWith(path));

  const known = await inspect(store.root, [...indexed, ...scope.secrets]);
  // Git does not name a folder that has taken a file's place.
  const folders = [...indexed].filter((path) => known.get(path)?.kind === "folder");
  const remade = new RemadePaths(host, store, new Map(cache.remade));
  const tops = [...unknown.paths, ...folders.map((path) => `${path}/`)];
  const found = await filesAmong(store.root, tops, scope, remade, isWanted);
  const onDisk = new Map([...known, ...await inspect(store.root, found.paths)]);

  const skipped = new Map([...unknown.skipped, ...found.skipped].map((it) => [it.path, it]));
  const seen = new Set([...indexed, ...found.paths]);
  const kept: Files = new Map();
  for (const path of seen.union(new Set(scope.secrets))) {
    const entry = onDisk.get(path);
    if (!entry || entry.kind === "folder" || entry.kind === "special") continue;
    const reason = whySkipped(scope, path, entry);
    if (reason) skipped.set(path, { path, reason });
    else kept.set(path, entry);
  }

  const unreviewed = new Set(cache.unreviewed.filter((it) => kept.has(it) || !seen.has(it)));
  for (const path of kept.keys()) if (mayBeUnreviewed(scope, path, onDisk)) unreviewed.add(path);

  const large: SeenFile[] = [];
  const before = new Map(cache.large.map((it) => [it.path, it]));
  for (const path of chooseLinked(kept, new Set(linked), held.union(indexed))) {
    const file = isText(path) ? await keepLarge(store, path, before.get(path)) : undefined;
    if (file) large.push(file);
    else if (kept.get(path)!.kind === "large") skipped.set(path, { path, reason: "large" });
    else continue;
    kept.delete(path);
  }

  const usual = kept.size ? usualMode(store) : 0;
  const modes = new Map(cache.modes.filter(([path]) => !seen.has(path)));
  for (const [path, { mode }] of kept) {
    if (mode && mode !== (mode & 0o100 ? usual : usual & 0o666)) modes.set(path, mode);
  }
  const dropped = [...indexed].filter((path) => !kept.has(path));
  const mustWrite = kept.size || dropped.length || !cache.tree;
  const next: Cache = {
    tree: mustWrite ? await write(store, settings, kept, dropped) : cache.tree,
    modes: [...modes].sort(([a], [b]) => a < b ? -1 : 1),
    large: large.map((it) => withSureStamp(store, it)).sort(byPath),
    unreviewed: [...unreviewed].sort(),
    remade: [...remade.found],
    recheck: [...kept].filter(([, it]) => it.changedAt! > lastTick).map(([path]) => path),
  };
  if (mustWrite || !isSameJson({ ...cache, ...next }, cache)) {
    writeStored(store.path("scan.json"), FORMAT, next);
  }
  return {
    tree: next.tree,
    modes: next.modes,
    large: next.large.map(({ stamp: _, ...file }) => file),
    skipped: [...skipped.values()].sort(byPath),
    unreviewed: next.unreviewed,
  };
}

/** Under the store's lock. What `then` holds counts now too, and is kept in the same form. */
export async function scan(
  viewer: Viewer,
  settings: string[],
  then?: TreeRecord,
): Promise<TreeRecord> {
  for (let tries = 1;; tries++) {
    try {
      return await scanOnce(viewer, settings, then);
    } catch (error) {
      if (tries === TRIES) throw error;
    }
  }
}
