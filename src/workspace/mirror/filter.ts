/** Which paths cross, and which cross only inwards. */

import ignore from "ignore";
import { isWithin } from "../../../lib/files.ts";
import { TEMPORARY } from "./entry.ts";

export interface FilterSettings {
  exclude: readonly string[];
  /** Paths at which something else is mounted. */
  covered: readonly string[];
}

/** `..` counts only at the start: after another link, it would not lead where it seems to. */
export function staysInside(path: string, target: string): boolean {
  const parts = target.split("/").filter((part) => part !== "." && part !== "");
  const ups = parts.lastIndexOf("..") + 1;
  return !target.startsWith("/") && parts.slice(0, ups).every((part) => part === "..") &&
    ups < path.split("/").length;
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

  /** Whether the user's patterns match. */
  excludes(path: string, isFolder: boolean): boolean {
    // The matcher remembers every path that it is asked about.
    if (++this.#asked % 10_000 === 0) this.#rules = this.#compile();
    return this.#rules.ignores(isFolder ? `${path}/` : path);
  }

  /** A `.git` folder is mounted or left out, never copied: its config and hooks would come back. */
  hides(path: string, isFolder: boolean): boolean {
    return /(^|\/)\.git\//i.test(isFolder ? `${path}/` : path) ||
      /(^|\/)\.{0,2}(\/|$)|\0/.test(path) || path.includes(TEMPORARY) ||
      this.settings.covered.some((it) => isWithin(path, it)) || this.excludes(path, isFolder);
  }
}

const OURS =
  /(^|\/)(\.git|(sandbox|\.alca)(\.[^/]*)?\.toml|(coding-environment|alcatrazer)\.toml)$|(^|\/)(\.alcatrazer|\.agents\/outrig)(\/|$)/i;

/**
 * Our config and git's pointers under any name, and `guarded`: the paths that live mode protects. A
 * link in the place of a folder above one of those would put another file at its path.
 */
export function neverFlowsBack(
  guarded: readonly string[],
): (path: string, isLink?: boolean) => boolean {
  const folded = guarded.map((it) => it.toLowerCase());
  return (path, isLink) => {
    const name = path.toLowerCase();
    return OURS.test(path) ||
      folded.some((it) => isWithin(name, it) || isLink && isWithin(it, name));
  };
}
