/**
 * Stores the project's files as they are now. The store's index remembers each file's size and
 * times, so only what has changed is read.
 */

import { type Bytes, fromByteString, toByteString } from "../../../lib/bytes.ts";
import { describeError, Failure } from "../../../lib/errors.ts";
import { lstat, remove } from "../../../lib/files.ts";
import { sha256 } from "../../../lib/hash.ts";
import { progress } from "../../../lib/report.ts";
import { DamagedFile, readStored, writeStored } from "../../../lib/stored.ts";
import { type DiskEntry, inspect, refusePipes, refusePipesAbove } from "./disk.ts";
import { isIgnoreFile } from "./ignore_rules.ts";
import { type Checkpoint, type Skipped, type Store, TREE, type TreeRecord } from "./store.ts";
import * as v from "valibot";

/** Paths that count whatever the rules say. They are listed only when `key` has changed. */
export interface RequiredPaths {
  key: string;
  paths(): Promise<Bytes[]>;
}

/** What goes with the index. Without it, the index is made again. */
const CACHE = v.object({
  ...v.omit(TREE, ["skipped"]).entries,
  /** Of the rules and the wanted paths. */
  key: v.string(),
  ignoreFiles: v.array(v.string()),
  /** Those of which the index cannot tell: absent, or changed within its clock's last tick. */
  recheck: v.array(v.string()),
});
type Cache = v.InferOutput<typeof CACHE>;

const FORMAT = { version: 1, shape: CACHE, remedy: "Remove it." };

const PATIENCE_MS = 4000;
/** From this many files on, they go into packs, and a pack's cost grows with the square of its size. */
const [PACK_FROM, PACK_SIZE] = [200, 5000];

function readCache(store: Store): Cache {
  try {
    const cache = readStored(store.path("scan.json"), FORMAT);
    if (cache && lstat(store.path("git/index"))) return cache;
  } catch (error) {
    if (!(error instanceof DamagedFile)) throw error;
  }
  ["git/index", "git/index.lock"].forEach((name) => remove(store.path(name)));
  return { tree: "", modes: [], key: "", ignoreFiles: [], recheck: [] };
}

/** The permissions that a new executable gets. */
function usualMode(store: Store): number {
  const path = store.path("mode");
  remove(path);
  using file = Deno.openSync(path, { write: true, createNew: true, mode: 0o777 });
  return file.statSync().mode! & 0o777;
}

function whySkipped(path: Bytes, kind?: DiskEntry["kind"]): Skipped["reason"] | undefined {
  if (kind === "large" || kind === "unreadable") return kind;
  const isRefused = /(^|\/)\.git(\/|$)/i.test(path) ||
    kind === "link" && /(^|\/)\.gitmodules$/i.test(path);
  return isRefused ? "name" : undefined;
}

const asInput = (paths: readonly Bytes[]): Bytes => paths.map((path) => `${path}\0`).join("");

/** One look at the project, under the store's lock. */
export class Scan {
  readonly #cache: Cache;

  constructor(readonly store: Store, readonly settings: string[]) {
    this.#cache = readCache(store);
  }

  get knownIgnoreFiles(): readonly Bytes[] {
    return this.#cache.ignoreFiles;
  }

  /** Git is slow on a cold disk, but it never returns from a pipe. A search tells which it is. */
  async #list(args: string[]): Promise<{ paths: Bytes[]; warnings: string }> {
    const call = (timeoutMs?: number) => this.store.inProject(this.settings, timeoutMs).run(args);
    const { bytes, stderr } = await call(PATIENCE_MS).catch(async (error) => {
      if (!(error instanceof Failure)) throw error;
      await refusePipes(this.store.root);
      return await call().catch((error) => {
        // The index may be damaged, and without this file it is made again.
        remove(this.store.path("scan.json"));
        throw new Failure(describeError(error), "Try again: every file will be read afresh.");
      });
    });
    return { paths: toByteString(bytes).split("\0").slice(0, -1), warnings: stderr };
  }

  async changed(): Promise<Bytes[]> {
    return (await this.#list(["diff-files", "--name-only", "-z", "--no-renames"])).paths;
  }

  #excluding(rules: Bytes): string {
    Deno.writeFileSync(this.store.path("rules"), fromByteString(rules));
    return `--exclude-from=${this.store.path("rules")}`;
  }

  /** The files that the index lacks, and the folders that git did not enter. */
  async others(rules: Bytes): Promise<{ paths: Bytes[]; closed: Skipped[] }> {
    const { paths, warnings } = await this.#list(["ls-files", "-oz", this.#excluding(rules)]);
    const unreadable = warnings.matchAll(/could not open directory '(.*?\/)': /gs);
    return {
      paths: paths.filter((path) => !path.endsWith("/")),
      closed: [
        ...paths.filter((it) => it.endsWith("/"))
          .map((path): Skipped => ({ path, reason: "repository" })),
        ...[...unreadable].map(([, path]): Skipped => (
          { path: toByteString(path!), reason: "unreadable" }
        )),
      ],
    };
  }

  /** Where the index differs from what other rules, or other wanted paths, would have put there. */
  async #misfits(
    rules: Bytes,
    required: RequiredPaths,
  ): Promise<{ missing: Bytes[]; spare: Set<Bytes> }> {
    const git = this.store.inProject(this.settings);
    const [paths, indexed, ignored] = await Promise.all([
      required.paths().then((it) => new Set(it)),
      git.fields(["ls-files", "-z"]).then((it) => new Set(it)),
      git.fields(["ls-files", "-ciz", this.#excluding(rules)]),
    ]);
    const again = this.#cache.recheck.filter((path) => indexed.has(path));
    return {
      missing: [...paths.difference(indexed), ...again],
      spare: new Set(ignored).difference(paths),
    };
  }

  async #write(kept: Bytes[], dropped: Bytes[]): Promise<string> {
    const { store } = this;
    await refusePipesAbove(store.root, kept);
    if (kept.length > PACK_SIZE) progress(`Keeping a copy of ${kept.length} files`);
    remove(store.path("scan.json"));
    const packing = kept.length < PACK_FROM ? [] : ["core.bigFileThreshold=1"];
    const git = store.inProject([...this.settings, ...packing]);
    const update = (flags: string[], paths: Bytes[]) =>
      git.run(["update-index", ...flags, "-z", "--stdin"], asInput(paths));
    if (dropped.length) await update(["--force-remove"], dropped);
    for (let at = 0; at < kept.length; at += PACK_SIZE) {
      await update(["--add", "--remove", "--replace"], kept.slice(at, at + PACK_SIZE));
    }
    return await git.line(["write-tree"]);
  }

  /** `changed` and `others` are what the methods of those names gave. */
  async finish(
    rules: Bytes,
    required: RequiredPaths,
    changed: Bytes[],
    others: Awaited<ReturnType<Scan["others"]>>,
  ): Promise<TreeRecord> {
    const cache = this.#cache;
    const key = `${await sha256(rules)} ${required.key}`;
    const { missing, spare } = key === cache.key
      ? { missing: cache.recheck, spare: new Set<Bytes>() }
      : await this.#misfits(rules, required);
    const paths = new Set([...changed, ...others.paths, ...missing]).difference(spare);
    const lastTick = Date.now() - 2000;
    const onDisk = await inspect(this.store.root, paths);

    const usual = usualMode(this.store);
    const modes = new Map(cache.modes.filter(([path]) => !paths.has(path) && !spare.has(path)));
    const [kept, recheck, skipped] = [new Set<Bytes>(), [] as Bytes[], [...others.closed]];
    for (const path of paths) {
      const { kind, mode, changedAt = 0 } = onDisk.get(path) ?? {};
      const reason = kind && whySkipped(path, kind);
      if (reason) skipped.push({ path, reason });
      else if (kind === "file" || kind === "link") kept.add(path);
      if (!kept.has(path) || changedAt > lastTick) recheck.push(path);
      if (mode && mode !== (mode & 0o100 ? usual : usual & 0o666)) modes.set(path, mode);
    }
    const dropped = [...spare, ...changed.filter((path) => !kept.has(path))];
    const mustWrite = kept.size || dropped.length || !cache.tree;
    const tree = mustWrite ? await this.#write([...kept], dropped) : cache.tree;
    const record = { tree, modes: [...modes].sort(([a], [b]) => a < b ? -1 : 1) };
    if (mustWrite || key !== cache.key) {
      const ignoreFiles = new Set(cache.ignoreFiles).difference(new Set(dropped))
        .union(new Set([...kept].filter(isIgnoreFile)));
      const next: Cache = { ...record, key, recheck, ignoreFiles: [...ignoreFiles] };
      writeStored(this.store.path("scan.json"), FORMAT, next);
    }
    return { ...record, skipped: skipped.sort((a, b) => a.path < b.path ? -1 : 1) };
  }
}

/** The files now, by an earlier checkpoint's rules. Those that it has count in any case. */
export async function scanAs(store: Store, then: Checkpoint): Promise<TreeRecord> {
  const scan = new Scan(store, then.settings);
  const [changed, others] = await Promise.all([scan.changed(), scan.others(then.rules)]);
  const paths = () => store.git.fields(["ls-tree", "-rz", "--name-only", then.tree]);
  return await scan.finish(then.rules, { key: then.tree, paths }, changed, others);
}
