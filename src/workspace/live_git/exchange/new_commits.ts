/** The commits of the agent's that the user does not have, with what each of them changes. */

import type { Change, Git } from "../../../../lib/git.ts";
import { revisionList } from "../../../git/quarantine.ts";

export interface NewCommit {
  oid: string;
  parents: string[];
  /** From its first parent, so that a merge answers for all that it brings. */
  changes: Change[];
}

/** For each of `oids` that leads to a commit, as a tag may, that commit. */
export async function peeled(git: Git, oids: readonly string[]): Promise<Map<string, string>> {
  const asked = [...new Set(oids)];
  if (!asked.length) return new Map();
  const input = asked.map((oid) => `${oid}^{commit}\n`).join("");
  const rows = (await git.line(["cat-file", "--batch-check"], input)).split("\n");
  return new Map(
    rows.map((row) => row.split(" "))
      .flatMap(([commit, type], at) => type === "commit" ? [[asked[at]!, commit!]] : []),
  );
}

/** Parents come before their children. */
export async function newCommits(
  git: Git,
  tips: readonly string[],
  known: Iterable<string>,
): Promise<NewCommit[]> {
  const args = ["rev-list", "--topo-order", "--reverse", "--parents", "--ignore-missing"];
  const listing = tips.length
    ? await git.line([...args, "--stdin"], revisionList(tips, known))
    : "";
  if (!listing) return [];
  const rows = listing.split("\n").map((row) => row.split(" "));
  const changes = await git.changes(rows.map(([oid, first]) => [first, oid!]));
  return rows.map(([oid, ...parents], at) => ({ oid: oid!, parents, changes: changes[at]! }));
}

/** Every tree that `commits` have, as lists of changes that follow one another. */
export async function statesOf(git: Git, commits: readonly NewCommit[]): Promise<Change[][]> {
  const fresh = new Set(commits.map(({ oid }) => oid));
  const firstParents = new Set(commits.flatMap(({ parents }) => parents.slice(0, 1)));
  const bases = [...firstParents.difference(fresh)];
  const below = bases.length ? await git.changes(bases.map((it, at) => [bases[at - 1], it])) : [];
  return [...below, ...commits.map(({ changes }) => changes)];
}

/** Gives a function that lists those of `marked` that a commit makes, or a new one before it. */
export function madeUpTo(
  commits: readonly NewCommit[],
  marked: readonly Change[],
): (commit?: string) => Change[] {
  const bits = new Map(marked.map((change, at) => [change, 1n << BigInt(at)]));
  const sets = new Map<string | undefined, bigint>();
  for (const { oid, parents, changes } of marked.length ? commits : []) {
    const parts = [...parents.map((it) => sets.get(it)), ...changes.map((it) => bits.get(it))];
    sets.set(oid, parts.reduce<bigint>((all, part) => part ? all | part : all, 0n));
  }
  return (commit) => {
    const digits = (sets.get(commit) ?? 0n).toString(2);
    return marked.filter((_, at) => digits[digits.length - 1 - at] === "1");
  };
}
