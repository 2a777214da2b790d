/** Compares and merges indexes, path by path. */

import type { Bytes } from "../../../../lib/bytes.ts";
import type { Change } from "../../../../lib/git.ts";
import type { Index } from "../../../git/repository_state.ts";

const byPath = (changes: readonly Change[]): Map<Bytes, Change> =>
  new Map(changes.map((it) => [it.path, it]));

export function isSameIndex(one: Index, other: Index): boolean {
  return JSON.stringify(one) === JSON.stringify(other);
}

/** From one index to another, given the changes between their commits. */
export function indexChanges(from: Index, to: Index, committed: readonly Change[]): Change[] {
  const [early, middle, late] = [byPath(from.staged), byPath(committed), byPath(to.staged)];
  return [...new Set([...early.keys(), ...middle.keys(), ...late.keys()])].map((path) => {
    const undone = early.get(path);
    const steps = [
      undone && { before: undone.after, after: undone.before },
      middle.get(path),
      late.get(path),
    ].filter((it) => it !== undefined);
    return { path, before: steps[0]!.before, after: steps.at(-1)!.after };
  }).filter(({ before, after }) => before !== after);
}

export function withChanges({ commit, staged }: Index, changes: readonly Change[]): Index {
  const all = byPath(staged);
  for (const change of changes) {
    all.set(change.path, { ...all.get(change.path) ?? change, after: change.after });
  }
  return { commit, staged: [...all.values()].filter(({ before, after }) => before !== after) };
}

/** What each side lacks of the other's changes. Where both changed a path, `winner` has its way. */
export function mergeIndexes(
  onHost: readonly Change[],
  inside: readonly Change[],
  winner: "host" | "inner",
): { host: Change[]; inner: Change[] } {
  const lacking = (own: Map<Bytes, Change>, others: readonly Change[], yields: boolean) =>
    others.flatMap((change) => {
      const rival = own.get(change.path);
      if (!rival) return [change];
      return yields && rival.after !== change.after ? [{ ...change, before: rival.after }] : [];
    });
  return {
    host: lacking(byPath(onHost), inside, winner === "inner"),
    inner: lacking(byPath(inside), onHost, winner === "host"),
  };
}
