/** Where the agent's commits are: on main, and wherever else promotion does not look by itself. */

import { count, lines } from "../../../lib/text.ts";
import { isOid } from "../../../lib/git.ts";
import type { InnerRepository } from "../../git/inner_repository.ts";
import script from "./heads.sh" with { type: "text" };
import { Failure } from "../../../lib/errors.ts";

export interface Heads {
  main?: string;
  /** The other branches that have commits which neither main nor the user has. */
  branches: { name: string; commit: string; commits: number }[];
  /** How many more are on a detached HEAD alone. */
  detached: number;
  /** Repositories that were added as one entry, which is all that a commit brings of them. */
  nested: string[];
}

const TIP = 'git rev-parse --git-dir >/dev/null; git rev-parse -q --verify "refs/heads/$1" || :';
/** It takes no work, but an engine's `exec` can hang, and promotion with it. */
const TIP_TIMEOUT_MS = 180_000;

function parse(output: string): Heads {
  const heads: Heads = { branches: [], detached: 0, nested: [] };
  for (const line of lines(output)) {
    const [kind, first = "", number, ref = ""] = line.split(" ");
    if (kind === "main" && isOid(first)) heads.main = first;
    if (kind === "detached") heads.detached = Number(first) || 0;
    if (kind === "nested") heads.nested.push(line.slice("nested ".length));
    if (kind === "branch" && isOid(first) && ref.startsWith("refs/heads/")) {
      const name = ref.slice("refs/heads/".length);
      heads.branches.push({ name, commit: first, commits: Number(number) || 0 });
    }
  }
  return heads;
}

/** `known` are commits that the user has. */
export async function headsOf(inner: InnerRepository, known: readonly string[]): Promise<Heads> {
  return parse((await inner.ask(script, known)).stdout);
}

export async function tipOf(inner: InnerRepository, branch: string): Promise<string> {
  const tip = (await inner.ask(TIP, [branch], undefined, TIP_TIMEOUT_MS)).stdout.trim();
  if (isOid(tip)) return tip;
  throw new Failure(
    `the workspace has no branch ${branch}`,
    branch === "main" ? "Only main is promoted. Inside, run `git branch main`." : undefined,
  );
}

export function describeElsewhere({ branches, detached, nested }: Heads): string[] {
  return [
    ...branches.map(({ name, commits }) => `${count(commits, "commit")} on the branch ${name}`),
    ...detached ? [`${count(detached, "commit")} on a detached HEAD`] : [],
    ...nested.map((path) => `the files of ${path}, which is a repository of its own`),
  ];
}

/** `sync` is the command as the user would type it. */
export function remediesFor({ branches, detached, nested }: Heads, sync: string): string[] {
  return [
    branches.length && `\`${sync} --all\` brings each branch over as sandbox/NAME.`,
    detached && "Have the agent put the detached commits on a branch.",
    nested.length &&
    "Have the agent commit a nested repository's files: `git rm --cached DIR`, remove DIR/.git, `git add DIR`.",
  ].filter((it) => typeof it === "string");
}
