/** Reads and writes one side of a mirror. A write never replaces what it was not told to expect. */

import { changeTime } from "../../../lib/files.ts";
import { randomHex, sha256 } from "../../../lib/hash.ts";
import { writeAll } from "../../../lib/report.ts";
import {
  type End,
  fileFacts,
  FOLDER,
  isFile,
  type Operation,
  type Outcome,
  parentOf,
  type Piece,
  signatureOf,
  TEMPORARY,
  UNSETTLED,
} from "./entry.ts";
import type { Tree } from "./tree.ts";
import { staysInside } from "./filter.ts";

/** File times come from a coarse clock. Within this of a change, another could leave no trace. */
export const CLOCK_TICK_MS = 10;

export class FolderEnd implements End {
  readonly #draft = `${TEMPORARY}${randomHex(6)}`;

  constructor(readonly tree: Tree) {}

  changes(settle: boolean): ReturnType<End["changes"]> {
    return this.tree.changes(settle);
  }

  #full(path: string): string {
    return `${this.tree.root}/${path}`;
  }

  /** Whatever was opened must be the very file that was seen, before and after it is read. */
  #readPiece({ path, signature, offset }: Piece, into: Uint8Array): "sound" | "fresh" | "stale" {
    // Opening a pipe that has taken the file's place would hang.
    if (this.tree.look(path) !== signature) return "stale";
    const began = Date.now();
    using file = Deno.openSync(this.#full(path));
    if (offset) file.seekSync(offset, Deno.SeekMode.Start);
    for (let done = 0; done < into.length;) done += file.readSync(into.subarray(done)) ?? Infinity;
    const info = file.statSync();
    if (signatureOf(info) !== signature) return "stale";
    return Math.abs(began - changeTime(info)) < CLOCK_TICK_MS ? "fresh" : "sound";
  }

  read(pieces: Piece[]): ReturnType<End["read"]> {
    const bytes = new Uint8Array(pieces.reduce((sum, { length }) => sum + length, 0));
    let end = 0;
    const states = pieces.map((piece) => {
      let state: Awaited<ReturnType<End["read"]>>["states"][number];
      try {
        state = this.#readPiece(piece, bytes.subarray(end, end + piece.length));
      } catch (error) {
        state = error instanceof Deno.errors.NotFound ? "stale" : "blocked";
      }
      if (state === "sound" || state === "fresh") end += piece.length;
      else if (state === "stale") this.tree.markDirty(piece.path);
      return state;
    });
    return Promise.resolve({ states, bytes: bytes.subarray(0, end) });
  }

  async digests(paths: string[]): Promise<(string | null)[]> {
    const results = [];
    for (const path of paths) results.push(await this.#digest(path).catch(() => null));
    return results;
  }

  async #digest(path: string): Promise<string | null> {
    const signature = this.tree.hasRealFolders(path, new Set()) ? this.tree.look(path) : undefined;
    if (!isFile(signature)) return null;
    const { size, isExecutable } = fileFacts(signature!);
    const buffer = new Uint8Array(Math.min(size, 1024 * 1024));
    let digest = `${isExecutable}`;
    for (let offset = 0; offset < size; offset += buffer.length) {
      const part = buffer.subarray(0, size - offset);
      if (
        this.#readPiece({ path, signature: signature!, offset, length: part.length }, part) ===
          "stale"
      ) return null;
      digest = await sha256(digest + await sha256(part));
    }
    return digest;
  }

  /** A folder that one side has deleted may be needed again for a file that the other has added. */
  #makeFolders(path: string, checked: Set<string>): boolean {
    if (this.tree.hasRealFolders(path, checked)) return true;
    const folder = parentOf(path);
    if (
      !this.#makeFolders(folder, checked) || this.tree.look(folder) ||
      this.tree.filter.hides(folder, true)
    ) return false;
    Deno.mkdirSync(this.#full(folder));
    this.tree.markDirty(folder);
    return true;
  }

  /** The old file's permissions stay, but for whether it is executable. */
  #modeFor({ path, expected, wanted }: Operation): number {
    const kept = isFile(expected) ? Deno.lstatSync(this.#full(path)).mode! & 0o666 : 0o644;
    return fileFacts(wanted!).isExecutable ? kept | 0o100 | (kept & 0o044) >> 2 : kept;
  }

  /** Says whether the draft is whole. */
  #writeDraft(operation: Operation, draft: string, bytes: Uint8Array, mtime: number): boolean {
    const { wanted, offset = 0, expected } = operation;
    const { size } = fileFacts(wanted!);
    const mode = this.#modeFor(operation);
    using file = Deno.openSync(
      draft,
      offset ? { append: true } : { write: true, createNew: true, mode: mode | 0o200 },
    );
    if (offset && file.statSync().size !== offset) {
      throw new Deno.errors.NotFound("a piece is missing");
    }
    writeAll(file, bytes);
    if (offset + bytes.length < size) return false;
    if (isFile(expected)) Deno.chmodSync(draft, mode);
    file.utimeSync(new Date(), new Date(mtime));
    return true;
  }

  #apply(operation: Operation, bytes: Uint8Array, checked: Set<string>): Outcome {
    const { path, expected, wanted } = operation;
    const full = this.#full(path);
    const draft = this.#full(`${parentOf(path)}/${this.#draft}`);
    const isLink = wanted?.startsWith("l ");
    if (
      this.tree.filter.hides(path, wanted === FOLDER) ||
      isLink && !staysInside(path, wanted!.slice(2))
    ) return { result: "blocked" };
    if (!wanted && !this.tree.hasRealFolders(path, checked)) return { result: "stale" };
    if (!this.#makeFolders(path, checked)) return { result: "blocked" };
    if (!expected && this.tree.isAlias(path)) return { result: "blocked" };

    const isDrafted = isLink || isFile(wanted);
    // With a time in the past, any later write shows, however soon it comes.
    const mtime = isFile(wanted)
      ? Math.min(fileFacts(wanted!).mtime, Date.now() - 2 * CLOCK_TICK_MS)
      : 0;
    try {
      if (isLink) Deno.symlinkSync(wanted!.slice(2), draft);
      else if (isDrafted && !this.#writeDraft(operation, draft, bytes, mtime)) {
        return { result: "more" };
      }
      if (this.tree.look(path) !== expected) throw new Deno.errors.NotFound("it has changed");
      // Never recursively: a folder that holds hidden files, or new ones, stays.
      if (expected === FOLDER || expected && !isDrafted) Deno.removeSync(full);
      if (expected === FOLDER) checked.clear();
      if (isDrafted) Deno.renameSync(draft, full);
      else if (wanted) Deno.mkdirSync(full);
    } catch (error) {
      this.#discard(draft);
      if (error instanceof Deno.errors.NotFound || error instanceof Deno.errors.AlreadyExists) {
        return { result: "stale" };
      }
      return !wanted && expected === FOLDER
        ? { result: "done", now: FOLDER }
        : { result: "blocked" };
    }
    const now = isFile(wanted) ? this.tree.look(path) : wanted;
    // Someone may have written to it already.
    const isOurs = !isFile(wanted) || isFile(now) && Math.abs(fileFacts(now!).mtime - mtime) <= 1;
    if (isOurs) this.tree.note(path, now);
    if (!isOurs || wanted === FOLDER) this.tree.markDirty(path);
    return { result: "done", now: isOurs ? now : UNSETTLED };
  }

  #discard(draft: string): void {
    try {
      Deno.removeSync(draft);
    } catch { /* There was none. */ }
  }

  write(operations: Operation[], bytes: Uint8Array): Promise<Outcome[]> {
    const checked = new Set<string>();
    let at = 0;
    return Promise.resolve(operations.map((operation): Outcome => {
      const own = bytes.subarray(at, at += operation.length ?? 0);
      try {
        const outcome = this.#apply(operation, own, checked);
        // The watcher does not tell of a new link that leads outside, so we may meet one unawares.
        if (outcome.result === "stale" || outcome.result === "blocked") {
          this.tree.markDirty(operation.path);
        }
        return outcome;
      } catch {
        return { result: "blocked" };
      }
    }));
  }
}
