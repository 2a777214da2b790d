/**
 * Deno gives ctime to the second. So a file that is rewritten in the second in which it crossed, with
 * its size and its mtime as before, keeps its signature. Those are known by their content instead.
 */

import type { Changes } from "./changes.ts";
import { type End, type Side, SIDES } from "./end.ts";
import { fileFacts, isFile, type Signature, UNSETTLED } from "./signature.ts";

/** More would slow an install down, and the tools that keep a file's time write few and small ones. */
const MOST = { files: 200, bytes: 1024 * 1024 };
/** FAT counts in twos. */
const DOUBT_MS = 2100;

export class Recent {
  readonly #files = new Map<string, { size: number; digest: string; at: number }>();

  note(path: string, size: number, digest?: () => string): void {
    this.#files.delete(path);
    if (!digest || size > MOST.bytes || this.#files.size >= MOST.files) return;
    this.#files.set(path, { size, digest: digest(), at: performance.now() });
  }

  /** A path that has changed visibly is no longer in doubt. */
  async check(ends: Record<Side, End>, changes: Changes): Promise<void> {
    const began = performance.now();
    for (const [path, { size }] of this.#files) {
      const isWhole = (it?: Signature) => isFile(it) && fileFacts(it!).size === size;
      const isAlike = SIDES.every((side) => isWhole(changes.now(path)[side]));
      if (changes.differs(path) || !isAlike) this.#files.delete(path);
    }
    const files = [...this.#files];
    await Promise.all((files.length ? SIDES : []).map(async (side) => {
      const digests = await ends[side].digests(files.map(([path, { size: length }]) => (
        { path, signature: changes.now(path)[side]!, offset: 0, length }
      )));
      files.forEach(([path, { digest }], at) => {
        if (typeof digests[at] !== "string" || digests[at] === digest) return;
        changes.agree(
          path,
          { ...changes.agreement.get(path), [side]: UNSETTLED },
          changes.now(path),
        );
      });
    }));
    for (const [path, { at }] of files) if (began - at > DOUBT_MS) this.#files.delete(path);
  }
}
