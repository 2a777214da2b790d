/** What the agent finds in the place of a secret file, and which of its edits there can be offered. */

import type { Bytes } from "../../../../lib/bytes.ts";
import { type Assignment, byName, lineOf, parseAssignments } from "./assignments.ts";
import { isHarmless } from "./harmless_values.ts";
import { MadeUpValues } from "./made_up.ts";

/** A file of variables that is larger gets the one line. */
export const MAX_VARIABLES_BYTES = 256 * 1024;

export const ONE_LINE =
  "# This file is a secret, and sandbox hides it. The user can name it in workspace.reveal.\n";

/** Shorter pieces turn up by chance in the agent's own values, so they count only as a whole value. */
export const TELLING_LENGTH = 6;

export interface StandIn {
  text: Bytes;
  /** The variables whose values are made up. */
  hidden: string[];
  madeUp: string[];
}

/** A file keeps its stand-in when its folder moves. */
export const seedFor = (seed: string, path: string): string =>
  seed + path.slice(path.lastIndexOf("/"));

/** `known` is text that the agent has anyway, such as `.env.example`. A line of it is no secret. */
export function standInFor(real: Bytes, seed: string, known: readonly Bytes[] = []): StandIn {
  if (real.includes("\0") || real.length > MAX_VARIABLES_BYTES) {
    return { text: ONE_LINE, hidden: [], madeUp: [] };
  }
  const all = parseAssignments(real);
  const names = new Set(all.map(({ name }) => name));
  const keyOf = ({ name, value }: Assignment) => `${name}=${value}`;
  const examples = new Set(known.flatMap(parseAssignments).map(keyOf));
  const values = new MadeUpValues(seed);
  const hidden = new Set<string>();
  const shown = all.map((it) => {
    // The name of another variable is shown anyway, and the value needs it to mean the same.
    const pieces = it.value.split(/(\$\{\w+\})/);
    const isReference = (piece: string) => names.has(/^\$\{(\w+)\}$/.exec(piece)?.[1] ?? "");
    const filled = pieces.map((piece) => isReference(piece) ? "1" : piece).join("");
    if (examples.has(keyOf(it)) || isReference(it.value) || isHarmless(it.name, filled)) return it;
    hidden.add(it.name);
    const hide = (piece: string, index: number) =>
      isReference(piece) ? piece : values.valueLike(`${it.name} ${index}`, piece);
    const value = pieces.map(hide).join("").replaceAll("\r", "");
    return { ...it, value, quote: it.quote || (value.includes("\n") ? '"' : "") };
  });
  const text = shown.map((it) => `${lineOf(it)}\n`).join("");
  return { text, hidden: [...hidden], madeUp: [...values.given] };
}

/**
 * The variables that the agent has added, or changed from a value that it was shown. It can neither
 * remove one nor replace a hidden value, and a line with something made up in it is never offered.
 */
export function proposals({ text, hidden, madeUp }: StandIn, edited: Bytes): Assignment[] {
  if (text === ONE_LINE || edited.length > MAX_VARIABLES_BYTES) return [];
  const given = byName(text);
  const isMadeUp = (value: Bytes) =>
    madeUp.some((it) => it.length >= TELLING_LENGTH && value.includes(it)) ||
    hidden.some((name) => given.get(name)?.value === value);
  return [...byName(edited).values()].filter(({ name, value }) =>
    !hidden.includes(name) && given.get(name)?.value !== value && !isMadeUp(value)
  );
}

/** Each takes the place of the line that sets its name, or is added at the end. */
export function withAssignments(text: Bytes, assignments: readonly Assignment[]): Bytes {
  const newline = text.includes("\r\n") ? "\r\n" : "\n";
  return assignments.reduce((soFar, it) => {
    const old = byName(soFar).get(it.name);
    return old
      ? soFar.slice(0, old.start) + lineOf(it) + soFar.slice(old.end)
      : soFar + (/[^\n]$/.test(soFar) ? newline : "") + lineOf(it) + newline;
  }, text);
}
