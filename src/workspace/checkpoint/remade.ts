/**
 * Tells what an install or a build has made from what only has such a name. It is asked only about
 * paths under which the store has nothing, so no edit to `.gitignore` takes a kept folder out.
 */

import { type Bytes, toByteString, toText } from "../../../lib/bytes.ts";
import { harmless } from "../../../lib/errors.ts";
import { ifReadable, lstat } from "../../../lib/files.ts";
import { foldersAbove, type Git } from "../../../lib/git.ts";
import { stampOf } from "../../../lib/stamps.ts";
import { basename, join } from "node:path";
import { gitDirOf } from "../../config/project/folder_mark.ts";
import { isRemade, MAKERS_MARKS, MAY_BE_SOURCE, REMADE_FILE } from "../../config/tables/remade.ts";
import type { Host } from "../../host/user.ts";
import { onHost } from "./disk.ts";
import { byRepository, openRepository, type RepositoryPart, TIMEOUT_MS } from "./repository.ts";
import type { Scope } from "./scope.ts";
import type { Store } from "./store.ts";

/** A folder's path ends in a slash, here and below. */
export function hasRemadeName(scope: Scope, path: Bytes): boolean {
  const name = basename(path);
  const fits = path.endsWith("/") ? isRemade(name) : REMADE_FILE.test(name);
  return fits && scope.kindOf(path) === "remade";
}

/** Those of `paths` that are tracked, or that hold a tracked file. */
async function trackedAmong(git: Git, paths: Bytes[]): Promise<Set<Bytes>> {
  const tracked = (await git.fields(["ls-files", "-z"])).filter(isRemade);
  const taken = new Set(tracked.flatMap((path) => [path, ...foldersAbove(path)]));
  return new Set(paths.filter((path) => taken.has(path.replace(/\/$/, ""))));
}

/** Those in which a new file would be ignored. That allows for `dist/` and `dist/*` alike. */
async function ignoredAmong(git: Git, folders: Bytes[]): Promise<Set<Bytes>> {
  if (!folders.length) return new Set();
  const sample = (folder: Bytes) => `./${folder}any-file\0`;
  const args = ["check-ignore", "--no-index", "-z", "--stdin"];
  const { bytes } = await git.attempt(args, folders.map(sample).join(""));
  const ignored = new Set(toByteString(bytes).split(/(?<=\0)/));
  return new Set(folders.filter((folder) => ignored.has(sample(folder))));
}

export class RemadePaths {
  /** Those found so far, each with what git's answer depended on. */
  readonly found = new Map<Bytes, string>();
  readonly #stamps = new Map<string, string>();
  readonly #since = Date.now();

  /** `known` is what an earlier scan has `found`. */
  constructor(readonly host: Host, readonly store: Store, readonly known: Map<Bytes, string>) {}

  #holds(folder: Bytes, name: string): boolean {
    return !!ifReadable(() => lstat(onHost(this.store.root, `${folder}${name}`)));
  }

  #mayBeSource(path: Bytes): boolean {
    return path.endsWith("/") && MAY_BE_SOURCE.test(basename(path)) &&
      !MAKERS_MARKS.some((name) => this.#holds(path, name));
  }

  #stampOf(top: string, index: string, fromTop: Bytes, path: Bytes): string {
    const folders = this.#mayBeSource(path) ? ["", ...foldersAbove(fromTop)] : [];
    return [index, ...folders.map((it) => join(top, toText(it), ".gitignore"))].map((file) => {
      if (!this.#stamps.has(file)) this.#stamps.set(file, stampOf(file, this.#since));
      return this.#stamps.get(file);
    }).join();
  }

  /** If git cannot say, a folder that may be source is kept. */
  async #ask({ top, paths }: RepositoryPart): Promise<Bytes[]> {
    const all = [...paths.keys()];
    const doubtful = all.filter((path) => this.#mayBeSource(paths.get(path)!));
    const answers = async () => {
      const git = top ? await openRepository(top) : this.store.inProject([], TIMEOUT_MS);
      return await Promise.all([
        top ? trackedAmong(git, all) : new Set<Bytes>(),
        ignoredAmong(git, doubtful),
      ]);
    };
    const [tracked, ignored] = await answers().catch(harmless("names alone then decide")) ?? [];
    return all.filter((it) => !tracked?.has(it) && (!doubtful.includes(it) || ignored?.has(it)));
  }

  /** Adds to `found` those of these paths that can be made again. */
  async sort(candidates: readonly Bytes[]): Promise<void> {
    const { root } = this.store;
    const outsideGit = candidates.filter((it) => !it.endsWith("/") || !this.#holds(it, ".git"));
    for (const part of byRepository(this.host, root, outsideGit)) {
      const top = part.top ?? root;
      const index = join(ifReadable(() => gitDirOf(top)) ?? join(top, ".git"), "index");
      const stamps = new Map(
        [...part.paths].map(([fromTop, path]) => [path, this.#stampOf(top, index, fromTop, path)]),
      );
      const isKnown = [...stamps].every(([path, stamp]) =>
        this.known.get(path) === stamp && !stamp.includes("in doubt")
      );
      const remade = isKnown ? part.paths.keys() : await this.#ask(part);
      for (const path of [...remade].map((it) => part.paths.get(it)!)) {
        this.found.set(path, stamps.get(path)!);
      }
    }
  }
}
