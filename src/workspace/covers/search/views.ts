/** Where a sandbox sees each of the host's paths, and what a mount can do there. */

import { join, relative } from "node:path";
import { isWithin, stat } from "../../../../lib/files.ts";
import { deepestAbove } from "../../../../lib/mountinfo.ts";
import type { Bind } from "../../../engine/container.ts";
import { keepsFileMounts } from "../../../engine/seccomp.ts";
import type { Sandbox } from "../../../sandbox/sandbox.ts";
import { Filter } from "../../paths/filter.ts";
import { foldsCase } from "./case_folding.ts";

/** Where the sandbox has the store's own versions, read-only, to be mounted from. */
export const STORE_TARGET = "/run/covers";

export class Views {
  /** The outermost folders that are mounted or copied. */
  readonly roots: string[];
  /** Whether a cover can be mounted at all. */
  readonly hasStore: boolean;
  readonly #shared: Bind[];
  readonly #copies: { source: string; filter: Filter }[];
  readonly #folding: string[];
  readonly #frail: string[];

  constructor(readonly sandbox: Sandbox) {
    const { askedBinds, binds, engine } = sandbox.record;
    const folders = [...new Set(askedBinds.map(({ source }) => source))]
      .filter((source) => stat(source)?.isDirectory);
    this.roots = folders.filter((it) =>
      !folders.some((other) => other !== it && isWithin(it, other))
    );
    this.hasStore = binds.some(({ target }) => target === STORE_TARGET);
    this.#shared = askedBinds.filter(({ copy }) => !copy);
    this.#copies = askedBinds.flatMap(({ source, copy }) =>
      copy ? [{ source, filter: new Filter({ exclude: copy.exclude ?? [], covered: [] }) }] : []
    );
    this.#folding = folders.filter(foldsCase);
    this.#frail = keepsFileMounts(engine) ? this.#folding : folders;
  }

  /** The folder from which a path's name is judged. */
  topOf(path: string): string | undefined {
    const { project } = this.sandbox.record;
    return isWithin(path, project) ? project : this.roots.find((root) => isWithin(path, root));
  }

  /** The places at which the host's own file shows. */
  of(path: string): Bind[] {
    return this.#shared.filter(({ source }) => isWithin(path, source)).flatMap((asked) => {
      const target = join(asked.target, relative(asked.source, path));
      const under = deepestAbove(target, this.sandbox.record.binds, (it) => it.target);
      const isShown = under && !under.isVolume &&
        join(under.source, relative(under.target, target)) === path;
      return isShown ? [{ source: path, target, readonly: under.readonly }] : [];
    });
  }

  isWritable(path: string): boolean {
    return this.of(path).some(({ readonly }) => !readonly);
  }

  /** Whether a mount or a copy has it, or for a folder something in it. */
  reaches(path: string, isFolder: boolean): boolean {
    const isCopied = ({ source, filter }: { source: string; filter: Filter }) =>
      isWithin(source, path) ||
      isWithin(path, source) && !filter.excludes(path.slice(source.length + 1), isFolder);
    return this.#shared.some(({ source }) => isWithin(path, source) || isWithin(source, path)) ||
      this.#copies.some(isCopied);
  }

  foldsCase(path: string): boolean {
    return this.#folding.some((folder) => isWithin(path, folder));
  }

  /** On a share, a mount over a lone file is passed by with another spelling, or dropped unseen. */
  isFrail(path: string): boolean {
    return this.#frail.some((folder) => isWithin(path, folder));
  }

  /** Nothing for a place that lies in no shared folder. */
  hostPathOf(point: string): string | undefined {
    const under = deepestAbove(point, this.#shared, ({ target }) => target);
    return under && join(under.source, relative(under.target, point));
  }
}
