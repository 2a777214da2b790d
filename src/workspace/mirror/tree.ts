/** Knows what a folder holds, and keeps that true by watching it. No link is ever followed. */

import { Failure } from "../../../lib/errors.ts";
import { remove } from "../../../lib/files.ts";
import {
  type End,
  FOLDER,
  OPAQUE,
  parentOf,
  type Signature,
  signatureOf,
  TEMPORARY,
} from "./entry.ts";
import { type Filter, staysInside } from "./filter.ts";

const MAX_ENTRIES = 500_000;
const STALE_TEMPORARY_MS = 600_000;

export class Tree implements Disposable {
  /** By folder, then by name. The root is "". */
  readonly #folders = new Map<string, Map<string, Signature>>();
  readonly #changed = new Map<string, Signature | null>();
  #dirty = new Set([""]);
  #count = 0;
  readonly #watcher: Deno.FsWatcher;
  #cookie?: { path: string; seen: () => void };
  #cookies = 0;
  #failure?: unknown;

  /** `cookieFolder` is one of our own, outside the tree. */
  constructor(
    readonly root: string,
    readonly filter: Filter,
    readonly cookieFolder: string,
    onChange: () => void,
  ) {
    this.#watcher = Deno.watchFs([root, cookieFolder]);
    this.#follow(onChange).catch((error) => {
      this.#failure = error;
      onChange();
    });
  }

  async #follow(onChange: () => void): Promise<void> {
    for await (const { paths, flag } of this.#watcher) {
      const before = this.#dirty.size;
      // Events were dropped, the cookie's perhaps among them, so everything is looked at again.
      if (flag === "rescan") this.#dirty.add("");
      if (flag === "rescan" || paths.includes(this.#cookie?.path ?? "")) this.#cookie?.seen();
      for (const path of paths.filter((it) => it.startsWith(`${this.root}/`))) {
        const name = path.slice(this.root.length + 1);
        if (this.#folders.has(parentOf(name)) && !this.filter.hides(name, false)) {
          this.#dirty.add(name);
        }
      }
      if (this.#dirty.size > before) onChange();
    }
  }

  /** Events come in order, so once that of a new file of ours is here, all earlier ones are. */
  async #awaitEvents(): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    const path = `${this.cookieFolder}/cookie-${Deno.pid}-${this.#cookies++}`;
    this.#cookie = { path, seen: resolve };
    const timer = setTimeout(() => (this.#dirty.add(""), resolve()), 3000);
    Deno.writeTextFileSync(path, "");
    await promise;
    clearTimeout(timer);
    remove(path);
  }

  /** What is at `path` now. Its folders must be known to be real ones. */
  look(path: string): Signature | undefined {
    const full = `${this.root}/${path}`;
    try {
      const info = Deno.lstatSync(full);
      if (info.isFile) return signatureOf(info);
      if (info.isDirectory) return this.filter.hides(path, true) ? OPAQUE : FOLDER;
      const target = info.isSymlink && Deno.readLinkSync(full);
      return target && staysInside(path, target) ? `l ${target}` : OPAQUE;
    } catch (error) {
      // What cannot be looked at is not thereby deleted.
      return error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotADirectory
        ? undefined
        : OPAQUE;
    }
  }

  /** Says whether that was news. */
  note(path: string, signature: Signature | undefined): boolean {
    const folder = parentOf(path);
    const [siblings, name] = [
      this.#folders.get(folder),
      path.slice(folder ? folder.length + 1 : 0),
    ];
    const before = siblings?.get(name);
    if (!siblings || before === signature) return false;
    if (before === FOLDER) {
      for (const child of [...this.#folders.get(path)?.keys() ?? []]) {
        this.#report(`${path}/${child}`, undefined);
      }
      this.#folders.delete(path);
    }
    if (signature === FOLDER) this.#folders.set(path, new Map());
    if (signature) siblings.set(name, signature);
    else siblings.delete(name);
    this.#count += Number(!!signature) - Number(!!before);
    if (this.#count > MAX_ENTRIES) {
      throw new Failure(
        `there are more than ${MAX_ENTRIES} files to keep in step`,
        "Exclude more.",
      );
    }
    return true;
  }

  #report(path: string, signature: Signature | undefined): void {
    if (this.note(path, signature)) this.#changed.set(path, signature ?? null);
  }

  #scanFolder(path: string, names: string[]): void {
    const prefix = path && `${path}/`;
    const listed = new Set(names);
    for (const name of new Set([...this.#folders.get(path)!.keys(), ...names])) {
      if (!listed.has(name) && this.isAlias(prefix + name)) this.#report(prefix + name, undefined);
      else if (!this.filter.hides(prefix + name, false)) this.#scan(prefix + name);
      else if (name.startsWith(TEMPORARY)) this.#sweep(`${this.root}/${prefix}${name}`);
    }
  }

  /** What a killed writer left. A recent one may be another sandbox's, at work. */
  #sweep(path: string): void {
    try {
      if (Date.now() - Deno.lstatSync(path).mtime!.getTime() > STALE_TEMPORARY_MS) {
        Deno.removeSync(path);
      }
    } catch { /* It is not ours to insist on. */ }
  }

  #names(path: string): string[] {
    return Array.from(Deno.readDirSync(`${this.root}/${path}`), ({ name }) => name);
  }

  /**
   * Whether `path` opens something whose real name is another. macOS ignores case, so a hidden file
   * would otherwise be reached as `.ENV`. `listings` spares reading a folder twice.
   */
  isAlias(path: string, listings = new Map<string, Set<string>>()): boolean {
    const folder = parentOf(path);
    const isListed = () => !!listings.get(folder)?.has(path.slice(folder ? folder.length + 1 : 0));
    if (isListed() || !this.look(path)) return false;
    try {
      listings.set(folder, new Set(this.#names(folder)));
    } catch {
      // Whoever looks next finds that the folder has gone, or cannot be read.
      return false;
    }
    return !isListed();
  }

  #scan(path: string): void {
    let signature = this.look(path);
    let names: string[] = [];
    try {
      if (signature === FOLDER) names = this.#names(path);
    } catch (error) {
      signature = error instanceof Deno.errors.NotFound ? undefined : OPAQUE;
    }
    this.#report(path, signature);
    if (signature === FOLDER) this.#scanFolder(path, names);
  }

  markDirty(path: string): void {
    let known = path;
    while (!this.#folders.has(parentOf(known)) && known) known = parentOf(known);
    this.#dirty.add(known);
  }

  /** Whether every folder above `path` is a real one just now. `checked` spares asking twice. */
  hasRealFolders(path: string, checked: Set<string>): boolean {
    const folder = parentOf(path);
    if (!folder || checked.has(folder)) return true;
    return this.hasRealFolders(folder, checked) && this.look(folder) === FOLDER &&
      (this.#folders.has(folder) || !this.isAlias(folder)) &&
      !!checked.add(folder);
  }

  async changes(settle: boolean): ReturnType<End["changes"]> {
    if (settle) await this.#awaitEvents();
    if (this.#failure) throw this.#failure;
    const dirty = this.#dirty;
    this.#dirty = new Set();
    const { ino, birthtime } = Deno.statSync(this.root);
    if (!this.#folders.has("")) this.#folders.set("", new Map());
    const checked = new Set<string>();
    const listings = new Map<string, Set<string>>();
    if (dirty.has("")) this.#scanFolder("", this.#names(""));
    for (let path of dirty.has("") ? [] : dirty) {
      while (!this.hasRealFolders(path, checked) || !this.#folders.has(parentOf(path))) {
        path = parentOf(path);
      }
      if (this.isAlias(path, listings)) this.#report(path, undefined);
      else this.#scan(path);
    }
    const entries = [...this.#changed];
    this.#changed.clear();
    return { entries, identity: `${ino} ${birthtime?.getTime()}` };
  }

  [Symbol.dispose](): void {
    this.#watcher.close();
  }
}
