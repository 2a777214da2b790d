/** Which paths cross, and which cross only inwards. */

import { isWithin } from "../../../lib/files.ts";
import { isTemporary } from "../../../lib/temporary_names.ts";
import ignore from "ignore";
import type { Classify } from "./classify.ts";

export interface FilterSettings {
  exclude: readonly string[];
  /** Paths at which something else is mounted. */
  covered: readonly string[];
}

/** These hold the system's programs and libraries, and none of the user's data. */
const SYSTEM = "/bin /lib /usr/bin /usr/include /usr/lib /usr/share /usr/local/bin /usr/local/lib"
  .split(" ");

const stepsOf = (target: string): string[] =>
  target.split("/").filter((step) => step !== "." && step !== "");

/** `..` counts only at the start: after another link, it would not lead where it seems to. */
export function staysInside(path: string, target: string): boolean {
  const steps = stepsOf(target);
  const ups = steps.lastIndexOf("..") + 1;
  return !target.startsWith("/") && steps.slice(0, ups).every((step) => step === "..") &&
    ups < path.split("/").length;
}

/**
 * Whether a link of the agent's may appear on the host. A tool of the user's would follow one to
 * ~/.ssh, and could copy what it found into the project. `shown` are folders that the sandbox has.
 */
export function isHarmlessLink(path: string, target: string, shown: readonly string[]): boolean {
  if (!target.startsWith("/")) return staysInside(path, target);
  const steps = stepsOf(target);
  return !steps.includes("..") &&
    [...SYSTEM, ...shown].some((folder) => isWithin(`/${steps.join("/")}`, folder));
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

  /** Whether the user's patterns match. A pattern can hide a file and show a folder of that name. */
  excludes(path: string, isFolder: boolean): boolean {
    // The matcher remembers every path that it is asked about.
    if (++this.#asked % 10_000 === 0) this.#rules = this.#compile();
    return this.#rules.ignores(isFolder ? `${path}/` : path);
  }

  /** Whether it is ours or another mount's, and so no part of the tree at all. */
  skips(path: string): boolean {
    return isTemporary(path) || this.settings.covered.some((it) => isWithin(path, it));
  }

  /** A `.git` folder is mounted or left out, never copied: its config and hooks would come back. */
  hides(path: string, isFolder: boolean): boolean {
    return /(^|\/)\.git\//i.test(isFolder ? `${path}/` : path) ||
      /(^|\/)\.{0,2}(\/|$)|\0/.test(path) || this.skips(path) || this.excludes(path, isFolder);
  }
}

/**
 * Our config, git's pointers, a secret in any spelling, and `guarded`: what a shared folder has
 * read-only. A link in the place of a folder above one of those would put another file at its path.
 */
export function neverFlowsBack(
  guarded: readonly string[],
  classify: Classify,
  path: string,
  isLink: boolean,
): boolean {
  const name = path.toLowerCase();
  return ["git", "config", "secret"].includes(classify(path)) ||
    guarded.map((it) => it.toLowerCase())
      .some((it) => isWithin(name, it) || isLink && isWithin(it, name));
}
