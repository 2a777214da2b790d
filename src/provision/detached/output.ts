/**
 * A detached command's output on the host. As inside, it is a folder of parts, each named by the
 * offset of its first byte. The files alone say how far it has come, so a crash doubles nothing.
 */

import { ifPresent, list, lstat, remove } from "../../../lib/files.ts";
import { join } from "node:path";
import { writeAll } from "../../../lib/report.ts";

export interface OutputLimits {
  /** A part goes once this many bytes have come after it. */
  kept: number;
  part: number;
}

export const LIMITS: OutputLimits = { kept: 32 * 1024 * 1024, part: 4 * 1024 * 1024 };

/** Each gap begins a part, and the agent can claim any number of gaps. */
const MAX_PARTS = 64;

export interface Piece {
  start: number;
  bytes: Uint8Array;
}

interface Part {
  path: string;
  start: number;
  end: number;
}

export class RunOutput {
  constructor(readonly folder: string, readonly limits: OutputLimits = LIMITS) {}

  get #parts(): Part[] {
    return list(this.folder).filter((name) => /^\d{16}$/.test(name)).map((name) => {
      const [path, start] = [join(this.folder, name), Number(name)];
      return { path, start, end: start + (lstat(path)?.size ?? 0) };
    });
  }

  /** The offset of the next byte to come. */
  get end(): number {
    return this.#parts.at(-1)?.end ?? 0;
  }

  get size(): number {
    return this.#parts.reduce((sum, { start, end }) => sum + end - start, 0);
  }

  /** The piece begins at `end`, or later if something was dropped inside. */
  append({ start, bytes }: Piece): void {
    while (bytes.length) {
      const last = this.#parts.at(-1);
      const first = last?.end === start && start - last.start < this.limits.part
        ? last.start
        : start;
      const taken = bytes.subarray(0, first + this.limits.part - start);
      const path = join(this.folder, String(first).padStart(16, "0"));
      using file = Deno.openSync(path, { append: true, create: true, mode: 0o600 });
      writeAll(file, taken);
      file.syncDataSync();
      [start, bytes] = [start + taken.length, bytes.subarray(taken.length)];
      this.#prune(start);
    }
  }

  #prune(total: number): void {
    this.#parts.forEach(({ path, end }, index, { length }) => {
      if (total - end >= this.limits.kept || length - index > MAX_PARTS) remove(path);
    });
  }

  /** The first bytes that are kept at or after `offset`. */
  read(offset: number): Piece | undefined {
    for (const part of this.#parts.filter(({ end }) => end > offset)) {
      using file = ifPresent(() => Deno.openSync(part.path));
      if (!file) continue;
      const start = Math.max(offset, part.start);
      const buffer = new Uint8Array(Math.min(part.end - start, 256 * 1024));
      file.seekSync(start - part.start, Deno.SeekMode.Start);
      const length = file.readSync(buffer);
      if (length) return { start, bytes: buffer.subarray(0, length) };
    }
  }
}
