/** Writes to one side of a mirror. A write never replaces what it was not told to expect. */

import { lutimesSync } from "node:fs";
import { ifReadable, remove } from "../../../lib/files.ts";
import { randomHex } from "../../../lib/hash.ts";
import { writeAll } from "../../../lib/report.ts";
import { Pacer } from "../../../lib/time.ts";
import { type Operation, parentOf, pathIn, type Written } from "./end.ts";
import { TEMPORARY } from "../../../lib/temporary_names.ts";
import {
  fileFacts,
  folderFacts,
  isFile,
  isFolder,
  isLink,
  isRelinked,
  linkFacts,
  PERMISSIONS,
  signatureOf,
  UNSETTLED,
} from "./signature.ts";
import type { Tree } from "./tree.ts";
import { isOrHasGrown, setbackOf, Stale } from "./stale.ts";

const MANY_WRITES = 100;

/** A file that is being written: a draft, or with `isInPlace` the file itself. */
interface Writing {
  path: string;
  file: Deno.FsFile;
  size: number;
  isInPlace: boolean;
}

export class FolderWriter {
  readonly #draft = `${TEMPORARY}${randomHex(6)}`;
  #writing?: Writing;

  /** `onDrafts` hears of every draft that may exist, before it does. */
  constructor(readonly tree: Tree, readonly onDrafts: (paths: string[]) => void = () => {}) {}

  #draftFor(path: string): string {
    return this.tree.full(pathIn(parentOf(path), this.#draft));
  }

  /** Gives up the file that is half written, if there is one. */
  protected abandon(): void {
    const writing = this.#writing;
    this.#writing = undefined;
    writing?.file.close();
    if (writing && !writing.isInPlace) {
      ifReadable(() => Deno.removeSync(this.#draftFor(writing.path)));
    }
  }

  /** Our own writes move a folder's time, and change how many names a file has. */
  #expect({ path, expected }: Operation): void {
    const [found] = this.tree.look(path);
    if (found === expected || isFolder(found) && isFolder(expected)) return;
    if (isRelinked(expected, found)) return;
    if (!found || this.tree.isListed(path)) throw new Stale();
    throw new Error("a name that differs only in case is there");
  }

  /** Clears the way for the draft, and gives it the path. */
  #replace(operation: Operation): void {
    const [draft, full] = [this.#draftFor(operation.path), this.tree.full(operation.path)];
    try {
      this.#expect(operation);
      // Never recursively: a folder that holds hidden files, or new ones, stays.
      if (isFolder(operation.expected)) Deno.removeSync(full);
      Deno.renameSync(draft, full);
    } catch (error) {
      Deno.removeSync(draft);
      throw error;
    }
  }

  /** Says whether there was anything to change. */
  #setMode(path: string, info: Deno.FileInfo, mode: number): boolean {
    if ((info.mode! & PERMISSIONS) === mode) return false;
    // A folder's own set-id bit gives new files the team's group.
    Deno.chmodSync(this.tree.full(path), info.isDirectory ? info.mode! & 0o7000 | mode : mode);
    return true;
  }

  #open(operation: Operation): Writing {
    const { path, kept, mode } = operation;
    if (kept === undefined) {
      const file = Deno.openSync(this.#draftFor(path), { write: true, createNew: true, mode });
      return { path, file, size: 0, isInPlace: false };
    }
    this.#expect(operation);
    const isWhole = kept === fileFacts(operation.wanted!).size;
    const file = Deno.openSync(this.tree.full(path), isWhole ? { read: true } : { append: true });
    if (isOrHasGrown(operation.expected!, signatureOf(file.statSync()))) {
      return { path, file, size: kept, isInPlace: true };
    }
    file.close();
    throw new Stale();
  }

  #writeFile(operation: Operation, bytes: Uint8Array): Written {
    const { path, wanted, offset, kept = 0, mode, expected } = operation;
    const { size, mtime } = fileFacts(wanted!);
    if (offset === kept) {
      this.abandon();
      this.#writing = this.#open(operation);
    }
    const writing = this.#writing;
    if (writing?.path !== path || writing.size !== offset) throw new Stale();
    if (writing.isInPlace && writing.file.statSync().size !== offset) throw new Stale();
    writeAll(writing.file, bytes);
    if ((writing.size += bytes.length) < size) return { result: "more" };
    // A colleague's file refuses this, and then counts as changed here.
    ifReadable(() => writing.file.utimeSync(new Date(), new Date(mtime)));
    this.#writing = undefined;
    writing.file.close();
    if (!writing.isInPlace) this.#replace(operation);
    let [now, info] = this.tree.look(path);
    // Someone may have written to it already. FAT rounds a time to two seconds.
    const lag = mtime - Number(info?.mtime);
    const isOurs = isFile(now) && info!.size === size &&
      (lag === 0 || Math.abs(lag) < 2000 && Number(info!.mtime) % 10 === 0);
    if (!isOurs) return { result: "done", now: UNSETTLED };
    // A file that we made refuses this only on a filesystem that keeps no permissions.
    const setMode = () => this.#setMode(path, info!, mode!);
    if (expected && writing.isInPlace ? setMode() : ifReadable(setMode)) {
      [now] = this.tree.look(path);
    }
    return { result: "done", now };
  }

  /**
   * In a folder that we have just made, nothing is being read yet, and a draft would double the work.
   * If we are killed before the write, the empty file is the start of the other side's, and yields.
   */
  #writeNew({ path, wanted, mode }: Operation, bytes: Uint8Array): Written {
    using file = Deno.openSync(this.tree.full(path), { write: true, createNew: true, mode });
    try {
      writeAll(file, bytes);
    } catch (error) {
      Deno.removeSync(this.tree.full(path));
      throw error;
    }
    const time = new Date(fileFacts(wanted!).mtime);
    file.utimeSync(time, time);
    // Deno resolves a file's whole path again to `stat` it by its handle.
    const [now, info] = this.tree.look(path);
    if (!isFile(now) || info!.size !== bytes.length) return { result: "done", now: UNSETTLED };
    const hasChanged = ifReadable(() => this.#setMode(path, info!, mode!));
    return { result: "done", now: hasChanged ? this.tree.look(path)[0] : now };
  }

  #writeTwin(operation: Operation, checked: Set<string>): void {
    const { path, twin, wanted } = operation;
    const isReal = this.tree.isRealFolder(parentOf(twin!), checked);
    const [[found], [own, ownInfo]] = [isReal ? this.tree.look(twin!) : [], this.tree.look(path)];
    const [a, b] = [fileFacts(found ?? ""), fileFacts(wanted!)];
    if (!isFile(found) || a.size !== b.size || a.mtime !== b.mtime) throw new Stale();
    if (isFile(own) && `${ownInfo!.ino}` === a.inode) return;
    try {
      Deno.linkSync(this.tree.full(twin!), this.#draftFor(path));
    } catch {
      // The filesystem has no hard links. The next round sends it as a file of its own.
      throw new Stale();
    }
    this.#replace(operation);
  }

  #writeLink(operation: Operation): void {
    const { target, mtime } = linkFacts(operation.wanted!);
    const draft = this.#draftFor(operation.path);
    Deno.symlinkSync(target, draft);
    // Not every filesystem keeps a time for a link.
    ifReadable(() => lutimesSync(draft, new Date(), new Date(mtime)));
    this.#replace(operation);
  }

  #writeFolder(operation: Operation, checked: Set<string>): void {
    const { path, expected, wanted, mode } = operation;
    const full = this.tree.full(path);
    this.#expect(operation);
    if (!isFolder(expected)) {
      if (expected) Deno.removeSync(full);
      Deno.mkdirSync(full, { mode });
      this.tree.noteMade(path, Deno.lstatSync(full));
      ifReadable(() => this.#setMode(path, Deno.lstatSync(full), mode!));
    } else if (!this.tree.isRealFolder(path, checked)) throw new Stale();
    else this.#setMode(path, Deno.lstatSync(full), mode!);
    this.tree.distrust(path);
    // A colleague's folder refuses this, and nothing is lost by that.
    ifReadable(() => Deno.utimeSync(full, new Date(), new Date(folderFacts(wanted!).mtime)));
  }

  #remove(operation: Operation): Written {
    this.#expect(operation);
    try {
      Deno.removeSync(this.tree.full(operation.path));
      return { result: "done" };
    } catch (error) {
      // It holds hidden files, or new ones, and stays for them.
      if ((error as { code?: string }).code !== "ENOTEMPTY") throw error;
      return { result: "done", now: operation.expected };
    }
  }

  #apply(operation: Operation, bytes: Uint8Array, checked: Set<string>): Written {
    const { path, expected, wanted, twin } = operation;
    if (wanted && this.tree.filter.hides(path, isFolder(wanted))) {
      throw new Error("it is excluded");
    }
    if (isFolder(expected) && !isFolder(wanted)) checked.delete(path);
    if (!wanted) return this.#remove(operation);
    if (isFolder(wanted)) this.#writeFolder(operation, checked);
    else if (isLink(wanted)) this.#writeLink(operation);
    else if (twin) this.#writeTwin(operation, checked);
    else if (operation.isInNewFolder && bytes.length === fileFacts(wanted).size) {
      return this.#writeNew(operation, bytes);
    } else return this.#writeFile(operation, bytes);
    return { result: "done", now: this.tree.look(path)[0] };
  }

  /**
   * Lets us write in a folder that is read-only, and leaves its time as it was: that crosses like
   * any other, and builds go by it.
   */
  #enter(folder: string): Disposable {
    const full = this.tree.full(folder);
    const { mode, mtime } = Deno.lstatSync(full);
    const isLocked = (mode! & 0o700) !== 0o700;
    if (isLocked) ifReadable(() => Deno.chmodSync(full, mode! & 0o7777 | 0o700));
    return {
      [Symbol.dispose]: () => {
        if (isLocked) ifReadable(() => Deno.chmodSync(full, mode! & 0o7777));
        if (folder) ifReadable(() => Deno.utimeSync(full, new Date(), mtime!));
      },
    };
  }

  async write(operations: Operation[], bytes: Uint8Array): Promise<Written[]> {
    const isFlood = operations.length > MANY_WRITES;
    if (isFlood) this.tree.expectFlood();
    const drafted = operations.filter(({ wanted }) => wanted && !isFolder(wanted));
    if (drafted.length) this.onDrafts([...new Set(drafted.map((it) => this.#draftFor(it.path)))]);
    const [checked, pacer, results] = [new Set<string>(), new Pacer(), [] as Written[]];
    let entered: { folder: string; scope: Disposable } | undefined;
    let at = 0;
    for (const operation of operations) {
      if (pacer.isDueAfter()) await pacer.rest();
      const own = bytes.subarray(at, at += operation.length ?? 0);
      const folder = parentOf(operation.path);
      try {
        if (entered?.folder !== folder) {
          entered?.scope[Symbol.dispose]();
          entered = undefined;
          this.tree.distrust(folder);
          if (!this.tree.isRealFolder(folder, checked)) throw new Stale();
          entered = { folder, scope: this.#enter(folder) };
        }
        results.push(this.#apply(operation, own, checked));
      } catch (error) {
        this.abandon();
        results.push(setbackOf(error));
      }
    }
    entered?.scope[Symbol.dispose]();
    if (isFlood) this.tree.expectFlood();
    return results;
  }

  discard(path: string): Promise<void> {
    if (this.tree.isRealFolder(parentOf(path), new Set())) remove(this.tree.full(path));
    this.tree.distrust(parentOf(path));
    return Promise.resolve();
  }
}
