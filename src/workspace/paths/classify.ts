/** Says what a path is. Covers, filtered copies, git, snapshots and checkpoints all act on this. */

import ignore from "ignore";
import { isWithin } from "../../../lib/files.ts";
import { foldersAbove } from "../../../lib/git.ts";
import { isRemade } from "../../config/tables/remade.ts";
import { holdsPackages, isAboveToolFile, isToolFile } from "./run_names.ts";

export type PathKind =
  /** A repository's `.git`, or what lies in one. */
  | "git"
  /** The agent is given a stand-in. */
  | "secret"
  /** This program's own config, in any of the formats that it reads. */
  | "config"
  /** The host may run it unasked, so the agent's changes wait for review. */
  | "host-run"
  /** An install or a build makes it. */
  | "remade"
  | "plain";

/** What names alone do not tell. Paths are from the top of the folder that is classified. */
export interface PathRules {
  /** `promotion.review-paths`, as gitignore patterns. A `!` takes a name off the list. */
  reviewPaths?: readonly string[];
  /** The files that were found to be secrets. */
  secrets?: readonly string[];
  /** What git's config names as a program or a hook, and where the links among such files lead. */
  reached?: readonly string[];
}

export type Classify = (path: string) => PathKind;

const GIT = /(^|\/)\.git(\/|$)/i;
const CONFIG =
  /(^|\/)((sandbox|\.alca)(\.[^/]*)?\.toml|(coding-environment|alcatrazer)\.toml)$|(^|\/)(\.alcatrazer|\.agents\/outrig)(\/|$)/i;

/** Whether the patterns add a path, take it off, or say nothing. The deepest name that matches counts. */
function listing(patterns: readonly string[]): (path: string) => boolean | undefined {
  if (!patterns.length) return () => undefined;
  const rules = ignore({ ignorecase: true, allowRelativePaths: true }).add(patterns);
  return (path) => {
    for (let step = path; step; step = step.slice(0, step.lastIndexOf("/", step.length - 2) + 1)) {
      const { ignored, unignored } = rules.test(step);
      if (ignored || unignored) return ignored;
    }
  };
}

/** Case is ignored, as the host's filesystem may. A folder's path may end in a slash. */
export function classifier({ reviewPaths = [], secrets = [], reached = [] }: PathRules): Classify {
  const hidden = new Set(secrets.map((path) => path.toLowerCase()));
  const run = reached.map((path) => path.toLowerCase());
  const isListed = listing(reviewPaths);
  const hasToolName = (path: string) =>
    isToolFile(path) && (isToolFile(path.split("/")[0]!) || !path.split("/").some(holdsPackages));
  return (path) => {
    const folded = path.toLowerCase();
    if (GIT.test(path)) return "git";
    if (hidden.has(folded)) return "secret";
    if (CONFIG.test(path)) return "config";
    if (run.some((it) => isWithin(folded, it)) || (isListed(path) ?? hasToolName(path))) {
      return "host-run";
    }
    return isRemade(path) ? "remade" : "plain";
  };
}

/** Whether a link at a path would lead the host to a file that it runs, by a name that is deeper. */
export function aboveHostRun(
  { reviewPaths = [], reached = [] }: PathRules,
): (path: string) => boolean {
  const folders = reviewPaths.filter((it) => !/^[!#]/.test(it))
    .flatMap((it) => foldersAbove(it.replace(/^\/|\/$/g, ""))).filter((it) => it !== "**");
  const isListed = listing(folders.map((it) => `/${it}`));
  return (path) => {
    const folded = path.toLowerCase();
    return isAboveToolFile(folded) && !path.split("/").some(holdsPackages) || !!isListed(path) ||
      reached.some((it) => isWithin(it.toLowerCase(), folded));
  };
}
