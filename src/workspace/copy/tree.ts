/** Reads what a folder holds, and knows its real subfolders. No link is ever followed. */

import { Failure } from "../../../lib/errors.ts";
import { ifPresent, ifReadable } from "../../../lib/files.ts";
import { Pacer, sleep } from "../../../lib/time.ts";
import { CLAIM, isTemporary } from "../../../lib/temporary_names.ts";
import { type Listings, type ListScope, nameOf, parentOf, pathIn } from "./end.ts";
import type { Filter } from "../paths/filter.ts";
import { Fingerprint } from "./fingerprint.ts";
import {
  EXCLUDED,
  isFolder,
  type Signature,
  signatureOf,
  SPECIAL,
  UNNAMEABLE,
  UNREADABLE,
} from "./signature.ts";
import { type WatchedTree, Watcher } from "./watcher.ts";

const MAX_ENTRIES = 500_000;
const CALM = { pollMs: 200, patienceMs: 10_000 };
const STALE_TEMPORARY_MS = 600_000;

/** What Deno puts in a name for bytes that are not UTF-8. */
const REPLACEMENT = "\ufffd";

interface Folder {
  /** Tells it from another that has taken its place. */
  identity: string;
  mtime?: number;
  /** Of its entries as they were last reported. Absent if they must be reported again. */
  fingerprint?: string;
  count: number;
  subfolders: string[];
  /** Deno's watcher would hang on a pipe in it. */
  hasPipe?: boolean;
}

/** One call of `list`. */
interface Reading {
  isFull: boolean;
  done: Set<string>;
  changed: Map<string, string>;
  gone: string[];
  hasOtherFolders: boolean;
  pacer: Pacer;
}

const identityOf = ({ ino, birthtime }: Deno.FileInfo): string => `${ino} ${birthtime?.getTime()}`;

export class Tree implements WatchedTree, Disposable {
  readonly #folders = new Map<string, Folder>();
  readonly #watcher?: Watcher;
  readonly #toRead = new Set<string>();
  #hasMadeFolders = false;

  /** Without `onChange`, nothing is watched. */
  constructor(readonly root: string, readonly filter: Filter, onChange?: () => void) {
    this.#watcher = onChange && new Watcher(this, onChange);
  }

  watchable(): [string, number][] {
    return [...this.#folders].filter(([, it]) => !it.hasPipe).map(([path, it]) => [path, it.count]);
  }

  folderTimes(): string {
    const fingerprint = new Fingerprint();
    const ahead = [""];
    for (const path of ahead) {
      const [, info] = this.look(path);
      fingerprint.add("", info);
      for (const inner of info && this.#folders.get(path)?.subfolders || []) ahead.push(inner);
    }
    return fingerprint.value;
  }

  /** Before many writes of our own, whose events would cost more than a look at everything. */
  expectFlood(): void {
    this.#watcher?.yieldToFlood();
  }

  async #awaitCalm(): Promise<void> {
    const deadline = performance.now() + CALM.patienceMs;
    for (let before, now; (now = this.folderTimes()) !== before; before = now) {
      if (performance.now() > deadline) return;
      await sleep(CALM.pollMs);
    }
  }

  full(path: string): string {
    return path ? `${this.root}/${path}` : this.root;
  }

  /** What is at `path` now, whatever the filter says. Its folders must be known to be real ones. */
  look(path: string): [Signature | undefined, Deno.FileInfo?] {
    let info: Deno.FileInfo | undefined;
    try {
      info = ifPresent(() => Deno.lstatSync(this.full(path)));
      if (!info) return [undefined];
      if (info.isSymlink) return [signatureOf(info, Deno.readLinkSync(this.full(path))), info];
      return [info.isFile || info.isDirectory ? signatureOf(info) : SPECIAL, info];
    } catch (error) {
      if (error instanceof Deno.errors.NotFound) return [undefined];
      // What cannot be looked at is not thereby deleted.
      return [info ? UNNAMEABLE : UNREADABLE];
    }
  }

  /**
   * Whether each folder down to this one is a real one just now, by that very name. macOS ignores
   * case, so a hidden folder would otherwise be reached as `SECRETS`. `checked` spares asking twice.
   */
  isRealFolder(path: string, checked: Set<string>): boolean {
    if (!path || checked.has(path)) return true;
    return this.#folders.has(path) && this.isRealFolder(parentOf(path), checked) &&
      isFolder(this.look(path)[0]) && !!checked.add(path);
  }

  /** Whether the folder lists it by that very name. */
  isListed(path: string): boolean {
    return [...Deno.readDirSync(this.full(parentOf(path)))].some((it) => it.name === nameOf(path));
  }

  /** The next `list` reads this folder, and reports it whatever it finds. */
  distrust(folder: string): void {
    const known = this.#folders.get(folder);
    if (known) known.fingerprint = undefined;
    this.#toRead.add(known ? folder : parentOf(folder));
  }

  noteMade(folder: string, info: Deno.FileInfo): void {
    this.#folders.set(folder, { identity: identityOf(info), count: 0, subfolders: [] });
    this.#folders.get(parentOf(folder))!.subfolders.push(folder);
    this.#hasMadeFolders = true;
  }

  #forget(path: string, reading: Reading): void {
    const known = this.#folders.get(path);
    if (!known) return;
    this.#folders.delete(path);
    reading.changed.set(path, "");
    reading.gone.push(path);
    reading.done.delete(path);
    reading.hasOtherFolders = true;
    known.subfolders.forEach((it) => this.#forget(it, reading));
  }

  /** What a writer left when its machine failed. A recent one may be another sandbox's, at work. */
  #sweep(path: string): void {
    const made = this.look(path)[1]?.ctime?.getTime() ?? Infinity;
    const isStale = Date.now() - made > STALE_TEMPORARY_MS || nameOf(path) === CLAIM;
    if (isStale) ifReadable(() => Deno.removeSync(this.full(path)));
  }

  /** An empty folder holds nothing to lose, and the top's `.git` is a mount's place. */
  #excluded(path: string, isFolder: boolean): Signature | undefined {
    if (path === ".git" && isFolder) return undefined;
    const isEmpty = isFolder && ifReadable(() => {
      for (const _ of Deno.readDirSync(this.full(path))) return false;
      return true;
    });
    return isEmpty ? undefined : EXCLUDED;
  }

  async #enter(
    path: string,
    info: Deno.FileInfo,
    reading: Reading,
  ): Promise<"read" | "gone" | "unreadable"> {
    if (this.#folders.get(path)?.identity !== identityOf(info)) {
      this.#forget(path, reading);
      this.#folders.set(path, { identity: identityOf(info), count: 0, subfolders: [] });
      reading.hasOtherFolders = true;
    }
    const known = this.#folders.get(path)!;
    const isAsItWas = known.fingerprint !== undefined && known.mtime === info.mtime?.getTime();
    known.mtime = info.mtime?.getTime();
    return isAsItWas && !reading.isFull ? "read" : await this.#read(path, reading);
  }

  async #read(path: string, reading: Reading): Promise<"read" | "gone" | "unreadable"> {
    if (reading.done.has(path)) return "read";
    const names: string[] = [];
    try {
      for (const { name } of Deno.readDirSync(this.full(path))) names.push(name);
    } catch (error) {
      if (!path) throw error;
      this.#forget(path, reading);
      const { NotFound, NotADirectory } = Deno.errors;
      return error instanceof NotFound || error instanceof NotADirectory ? "gone" : "unreadable";
    }
    reading.done.add(path);
    if (!await this.#isAsReported(path, names, reading)) await this.#report(path, names, reading);
    return "read";
  }

  async #isAsReported(path: string, names: string[], reading: Reading): Promise<boolean> {
    const [known, fingerprint] = [this.#folders.get(path)!, new Fingerprint()];
    if (known.fingerprint === undefined) return false;
    const prefix = `${this.full(path)}/`;
    for (const name of names) {
      if (reading.pacer.isDueAfter(64)) await reading.pacer.rest();
      fingerprint.add(name, ifReadable(() => Deno.lstatSync(prefix + name)));
    }
    if (fingerprint.value !== known.fingerprint) return false;
    for (const inner of reading.isFull ? known.subfolders : []) {
      if (!this.#folders.has(inner) || await this.#read(inner, reading) !== "read") return false;
    }
    return true;
  }

  async #report(path: string, names: string[], reading: Reading): Promise<void> {
    const [entries, subfolders, fingerprint] = [[] as string[], [] as string[], new Fingerprint()];
    let [hasPipe, isInDoubt] = [false, false];
    for (const name of names) {
      if (reading.pacer.isDueAfter(64)) await reading.pacer.rest();
      const inner = pathIn(path, name);
      let [signature, info] = this.look(inner);
      fingerprint.add(name, info);
      if (isTemporary(name)) this.#sweep(inner);
      if (this.filter.skips(inner)) continue;
      hasPipe ||= !!info?.isFifo;
      if (!signature && name.includes(REPLACEMENT)) signature = UNNAMEABLE;
      if (signature && this.filter.hides(inner, isFolder(signature))) {
        signature = this.#excluded(inner, isFolder(signature));
      } else if (isFolder(signature)) {
        const found = await this.#enter(inner, info!, reading);
        if (found === "read") subfolders.push(inner);
        else signature = found === "gone" ? undefined : UNREADABLE;
        isInDoubt ||= found === "gone";
      }
      if (signature) entries.push(name, signature);
    }
    const known = this.#folders.get(path)!;
    new Set(known.subfolders).difference(new Set(subfolders))
      .forEach((it) => this.#forget(it, reading));
    reading.changed.set(path, entries.join("\0"));
    reading.hasOtherFolders ||= hasPipe !== !!known.hasPipe;
    known.fingerprint = isInDoubt ? undefined : fingerprint.value;
    Object.assign(known, { subfolders, hasPipe, count: entries.length / 2 });
  }

  /** A folder that cannot be read, or is no longer one, is news of the folder above it. */
  async #readNearest(path: string, reading: Reading): Promise<void> {
    // One that we never knew is found by way of the nearest that we do.
    while (!this.#folders.has(path)) path = parentOf(path);
    while (!this.isRealFolder(path, new Set()) || await this.#read(path, reading) !== "read") {
      reading.done.delete(path = parentOf(path));
      const above = this.#folders.get(path);
      if (above) above.fingerprint = undefined;
    }
  }

  async list(scope: ListScope): Promise<Listings> {
    if (scope === "all when calm") await this.#awaitCalm();
    const began = performance.now();
    const dirty = this.#watcher?.takeDirty() ?? [];
    const identity = identityOf(Deno.statSync(this.root));
    const isFull = typeof scope === "string" || dirty === "all" || !this.#folders.has("");
    const reading: Reading = {
      isFull,
      done: new Set(),
      changed: new Map(),
      gone: [],
      hasOtherFolders: this.#hasMadeFolders,
      pacer: new Pacer(),
    };
    if (!this.#folders.has("")) this.#folders.set("", { identity, count: 0, subfolders: [] });
    const asked = isFull ? [""] : [...new Set([...scope, ...dirty, ...this.#toRead])].sort();
    this.#toRead.clear();
    this.#hasMadeFolders = false;
    for (const path of asked) await this.#readNearest(path, reading);
    if (this.#folders.values().reduce((sum, { count }) => sum + count, 0) > MAX_ENTRIES) {
      throw new Failure(
        `${this.root} has more than the limit of ${MAX_ENTRIES} files to keep in step`,
        "Exclude more.",
      );
    }
    const { changed, hasOtherFolders, gone } = reading;
    const fullMs = isFull ? performance.now() - began : undefined;
    const hasChanges = changed.size > 0;
    this.#watcher?.afterLook(
      { fullMs, hasChanges, isAsked: scope === "all", hasOtherFolders },
      gone,
    );
    return { identity, folders: [...changed] };
  }

  [Symbol.dispose](): void {
    this.#watcher?.[Symbol.dispose]();
  }
}
