/** Which paths cross, and which cross only inwards. */

import ignore from "ignore";
import { isWithin } from "../../../lib/files.ts";
import { TEMPORARY } from "./entry.ts";

export interface FilterSettings {
  exclude: readonly string[];
  /** Paths at which something else is mounted. */
  covered: readonly string[];
}

export class Filter {
  #rules: ReturnType<typeof ignore>;
  #asked = 0;

  constructor(readonly settings: FilterSettings) {
    this.#rules = this.#compile();
  }

  #compile(): ReturnType<typeof ignore> {
    return ignore({ ignorecase: false, allowRelativePaths: true }).add(this.settings.exclude);
  }

  /** A `.git` folder is mounted or left out, never copied: its config and hooks would come back. */
  hides(path: string, isFolder: boolean): boolean {
    // The matcher remembers every path that it is asked about.
    if (++this.#asked % 10_000 === 0) this.#rules = this.#compile();
    const probe = isFolder ? `${path}/` : path;
    return /(^|\/)\.git\//i.test(probe) || /(^|\/)\.{0,2}(\/|$)|\0/.test(path) ||
      path.includes(TEMPORARY) ||
      this.settings.covered.some((it) => isWithin(path, it)) || this.#rules.ignores(probe);
  }
}

const OURS =
  /(^|\/)(\.git|(sandbox|\.alca)(\.[^/]*)?\.toml|coding-environment\.toml)$|(^|\/)(\.alcatrazer|\.agents\/outrig)(\/|$)/i;

/** Our config and git's pointers under any name, and `guarded`: the paths that live mode protects. */
export function neverFlowsBack(guarded: readonly string[]): (path: string) => boolean {
  return (path) =>
    OURS.test(path) || guarded.some((it) => isWithin(path.toLowerCase(), it.toLowerCase()));
}
