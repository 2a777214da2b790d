/** Finds the files of the user's global instructions, skills and commands. */

import { holdsKey } from "./may_hold_secret.ts";
import { ifReadable, leadsThrough, list, smallText, stat } from "../../../lib/files.ts";
import { basename, join } from "node:path";
import { hasSecretName, holdsSecret } from "../../host/likely_secrets.ts";

const MAX_FILES = 10_000;
const MAX_BYTES = 64 * 1024 * 1024;
const MAX_DEPTH = 16;

export interface InstructionFile {
  from: string;
  path: string;
  info: Deno.FileInfo;
}

class TooLarge extends Error {}

export class Instructions {
  readonly files: InstructionFile[] = [];
  /** By path on the host, why it stays out. */
  readonly leftOut = new Map<string, string>();
  #bytes = 0;
  #visits = 0;

  constructor(readonly writable: readonly string[]) {}

  /** Links are followed, since dotfile managers make them, but none that the agent could redirect. */
  #visit(from: string, path: string, depth: number, isSearched: boolean): void {
    const [info, name] = [ifReadable(() => stat(from)), basename(from)];
    // A skill is often a clone, whose config may hold a token. A hidden folder is the agent's own.
    if (
      !info?.isFile && !info?.isDirectory ||
      depth > 0 && info.isDirectory && /^\.(?!\w+-plugin$)/.test(name)
    ) {
      return;
    }
    if (leadsThrough(from, this.writable)) {
      return void this.leftOut.set(from, "it leads through a folder that the agent can write");
    }
    if (++this.#visits > MAX_FILES || depth > MAX_DEPTH) throw new TooLarge();
    if (info.isDirectory) {
      for (const it of ifReadable(() => list(from)) ?? []) {
        this.#visit(join(from, it), join(path, it), depth + 1, isSearched);
      }
    } else if (
      hasSecretName(name) && holdsSecret(name, from) || isSearched && holdsKey(smallText(from))
    ) {
      this.leftOut.set(from, "it may hold a secret");
    } else if ((this.#bytes += info.size) > MAX_BYTES) throw new TooLarge();
    else this.files.push({ from, path, info });
  }

  /** All of it, as `path`, or nothing of it. With `isSearched`, each file is read for keys too. */
  add(from: string, path: string, isSearched = false): void {
    const before = [this.files.length, this.#bytes, this.#visits] as const;
    try {
      this.#visit(from, path, 0, isSearched);
    } catch (error) {
      if (!(error instanceof TooLarge)) throw error;
      [this.files.length, this.#bytes, this.#visits] = before;
      this.leftOut.set(
        from,
        `it is past the limit of ${MAX_FILES} files, 64 MiB or ${MAX_DEPTH} levels`,
      );
    }
  }
}
