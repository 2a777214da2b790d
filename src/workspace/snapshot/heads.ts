/** Where the agent's commits are: on main, and wherever else promotion does not look by itself. */

import { count, lines } from "../../../lib/text.ts";
import { isOid } from "../../../lib/git.ts";
import type { InnerRepository } from "../../git/inner_repository.ts";

export interface Heads {
  main?: string;
  /** The other branches that have commits which neither main nor the user has. */
  branches: { name: string; commit: string; commits: number }[];
  /** How many more are on a detached HEAD alone. */
  detached: number;
  /** Repositories that were added as one entry, which is all that a commit brings of them. */
  nested: string[];
}

/** The arguments are commits that the user has. */
const HEADS = String.raw`refs=$(git for-each-ref --format='%(objectname) %(refname)' refs/heads)
printf '%s\n' "$refs" | while read -r commit ref; do
  case $ref in
    "") ;;
    refs/heads/main) echo "main $commit" ;;
    *) number=$(git rev-list --ignore-missing --count "$commit" --not refs/heads/main "$@" --)
      [ "$number" = 0 ] || printf 'branch %s %s %s\n' "$commit" "$number" "$ref" ;;
  esac
done
read -r head _ <.git/HEAD && [ "$head" = ref: ] ||
  echo "detached $(git rev-list --ignore-missing --count HEAD --not --branches "$@" --)"
git -c core.quotePath=false ls-files --stage | grep ^160000 | while read -r _ _ _ path; do
  [ ! -e "$path/.git" ] || printf 'nested %s\n' "$path"
done`;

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

export async function headsOf(inner: InnerRepository, known: readonly string[]): Promise<Heads> {
  return parse((await inner.run(HEADS, known)).stdout);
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
