/** Asks git inside for work that promotion of main does not bring over. */

import { count } from "../../lib/text.ts";
import type { InnerRepository } from "./inner_repository.ts";
import checks from "./loose_checks.sh" with { type: "text" };
import search from "./loose_search.sh" with { type: "text" };

/**
 * What to look for under a folder: the snapshot's own repository and all within it; any repository;
 * only the commits of any.
 */
export type Search = [kind: "workspace" | "repositories" | "histories", folder: string];

export interface LooseWork {
  what: string;
  path: string;
  isBranch: boolean;
}

function describeRef(ref: string): string {
  const [, kind, name] = /^refs\/(heads|tags)\/(.*)/.exec(ref) ?? [];
  if (kind === "heads") return `the branch ${name}, which is not merged into main`;
  if (kind === "tags") return `the tag ${name}`;
  return ref === "refs/stash" ? "stashed changes" : `what is under ${ref}`;
}

function describe(kind: string, detail: string, path: string): string {
  if (kind === "ref") return describeRef(detail);
  if (kind === "detached") return "commits on a detached HEAD";
  if (kind === "lfs") return "the content of files in Git LFS";
  if (kind === "dirty") return `${count(Number(detail), "uncommitted change")} in ${path}`;
  const repository = `the repository ${path.replace(/\/\.git$/, "")}`;
  return kind === "commits"
    ? `${count(Number(detail), "commit")} in ${repository}`
    : `${repository}, which git cannot read`;
}

/** `known` are commits that the user has. `since` is when the agent began, as an ISO time. */
export async function looseWork(
  inner: InnerRepository,
  searches: readonly Search[],
  known: readonly string[],
  since: string,
): Promise<LooseWork[]> {
  const seconds = `${Math.floor(Date.parse(since) / 1000)}`;
  const args = [`${checks}check_found "$@"`, known.join(" "), seconds, ...searches.flat()];
  const rows = (await inner.ask(checks + search, args)).stdout.split("\0").filter(Boolean);
  return [...new Set(rows)].map((row) => {
    const [, kind = "", detail = "", path = row] = /^(\w+) ([^ ]+) (.*)$/s.exec(row) ?? [];
    return { what: describe(kind, detail, path), path, isBranch: detail.startsWith("refs/heads/") };
  });
}
