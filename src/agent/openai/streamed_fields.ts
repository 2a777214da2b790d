/** Puts together fields that came in pieces, most of them unknown to us. */

import { type Fields, isFields } from "../json.ts";

/** These are prose, in which a piece may well repeat. */
const PROSE = ["reasoning", "reasoning_content", "text", "summary", "thinking"];

/**
 * OpenRouter streams a block of reasoning as entries of one type and index, the last of which has
 * the signature. That holds only for the whole text. An entry with `data` is whole already.
 */
function continues(last: Fields, next: Fields): boolean {
  const hasProse = PROSE.some((name) => next[name]);
  return last.type === next.type && last.index === next.index &&
    (!last.id || !next.id || last.id === next.id) &&
    !next.data && !(last.signature && hasProse) &&
    (typeof next.index === "number" || /^reasoning\./.test(`${next.type}`));
}

/** The entries of one piece are distinct, so only its first can continue another. */
function joinLists(pieces: unknown[][]): unknown[] {
  const runs: unknown[][] = [];
  for (const piece of pieces) {
    for (const [at, entry] of piece.entries()) {
      const last = runs.at(-1)?.at(-1);
      const goesOn = at === 0 && isFields(last) && isFields(entry) && continues(last, entry);
      if (goesOn) runs.at(-1)!.push(entry);
      else runs.push([entry]);
    }
  }
  return runs.map((run) => join("", run));
}

function join(name: string, all: unknown[]): unknown {
  const pieces = all.filter((piece) => piece !== null);
  if (pieces.length < 2) return pieces[0] ?? null;
  if (pieces.every(isFields)) return joinFields(pieces);
  if (pieces.every(Array.isArray)) return joinLists(pieces);
  if (!pieces.every((piece) => typeof piece === "string")) return pieces.at(-1);
  // A label, or a signature, may come whole with every piece.
  const distinct = new Set(pieces.filter(Boolean));
  return (distinct.size === 1 && !PROSE.includes(name) ? [...distinct] : pieces).join("");
}

export function joinFields(pieces: readonly Fields[]): Fields {
  const byName = Map.groupBy(pieces.flatMap(Object.entries), ([name]) => name);
  return Object.fromEntries(
    [...byName].map(([name, entries]) => [name, join(name, entries.map(([, value]) => value))]),
  );
}
