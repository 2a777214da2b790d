/** Slips of typing or pasting that leave a value valid TOML, but not what its writer sees in it. */

import { codePoint, INVISIBLE } from "./problem.ts";

/** What word processors, chat and other keyboards put in place of what was typed. */
const LOOKALIKES: [RegExp, string][] = [
  [/[“”„‟«»″]/, '"'],
  [/[‘’‚‛′´]/, "'"],
  [/[\u2010-\u2015\u2212]/, "-"],
  [/…/, "..."],
  [/[∗✱]/, "*"],
  [/[⁄∕]/, "/"],
  [/。/, "."],
  [/、/, ","],
];

/** The first character that is not what it looks like, with its index and what to do about it. */
export function oddCharacter(text: string): { index: number; advice: string } | undefined {
  for (const { 0: character, index } of text.matchAll(/[^ -~\t\n]/gu)) {
    const code = codePoint(character);
    if (character.match(INVISIBLE)) {
      return { index, advice: `the invisible character ${code}, so retype it` };
    }
    const isWide = /[\uff01-\uff5e]/.test(character);
    const plain = isWide
      ? character.normalize("NFKC")
      : LOOKALIKES.find(([pattern]) => pattern.test(character))?.[1];
    if (!plain) continue;
    const kind = !isWide && /["']/.test(plain) ? "curly quote" : "look-alike";
    return { index, advice: `the ${kind} ${character} (${code}), so type a plain ${plain}` };
  }
}

/** For a name, a path or a pattern. Free text, such as a command, may hold anything. */
export function pastingSlip(text: string): string | undefined {
  const odd = oddCharacter(text);
  if (odd) return `has ${odd.advice}`;
  if (/^['`]|['`]$|"/.test(text)) return "has quotes inside its quotes; keep one pair";
  if (/\s#/.test(text)) return "has a comment inside its quotes; move it behind them";
}

/** For an item of a list. With `byBlanks`, a space parts two items as a comma does. */
export function severalSlip(text: string, byBlanks = false): string | undefined {
  const separator = byBlanks ? /(?<!\\)[,;|\s]\s*/ : /\s*(?<!\\)[,;|\n]\s*/;
  const items = text.split(separator).filter(Boolean);
  if (!separator.test(text) || !items.length) return undefined;
  const list = items.slice(0, 4).map((it) => JSON.stringify(it)).join(", ");
  return items.length > 1
    ? `is one string, not ${items.length}; write ${list}${items.length > 4 ? " and so on" : ""}`
    : `has a separator inside its quotes; write ${list}`;
}

/** For a path on the host, or a glob, that leads to nothing. */
export function pathSlip(path: string): string | undefined {
  if (path !== path.trim() && !oddCharacter(path)) return "starts or ends with a space; remove it";
  if (/:\/.*[,;\s]/.test(path)) return "is several mounts in one string; give each its own quotes";
  const isSeveral = /[,;|]\s|\.(toml|env)[,;|\s]/.test(path);
  return pastingSlip(path) ?? (isSeveral ? severalSlip(path, true) : undefined);
}
