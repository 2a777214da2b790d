/** The likely cause of a syntax error. No hint quotes the file, which may not be a config at all. */

import { oddCharacter } from "./slips.ts";

const PASTED_LINES: [RegExp, string][] = [
  [/^(<{7}|={7}|>{7}|\|{7})/, "this is a mark of a merge conflict, so resolve that first"],
  [/^\s*(```|~~~)/, "this is the fence of a Markdown code block, so remove the line"],
];

/** Each is tried on the line with its strings emptied and its comment cut off. */
const HINTS: [RegExp, string][] = [
  ...PASTED_LINES,
  [/(^|\s)(\/\/|\/\*)|^\s*;/, "a comment starts with #"],
  [
    /^\s*(\+|[$>] |\d+[\s:|]+[\w[])/,
    "a prompt, a line number or a diff's mark was pasted with the line",
  ],
  [/^\s*([\w.-]+|"")\s*:|^\s*-( |--)|^\s*\{/, "TOML is not YAML or JSON, so write key = value"],
  [/^\s*export\s/, 'remove "export"'],
  [/&(quot|#34|#39|apos);/, "a quote was pasted as HTML, so type a plain one"],
  [/`/, 'a string stands in ", not in backticks'],
  [/^[^"']*(""[^"']*)*["'][^"']*$/, "a quote is never closed"],
  [
    /=\s*(true|false|yes|no|on|off)\s*$/i,
    "write true or false, in lower case, or a string in quotes",
  ],
  [/=\s*\d+,\d+\s*$/, "a number takes a decimal point, not a comma"],
  [/^[^[{]*=[^[{]*""\s*,\s*""/, "several values stand in [ ]"],
  [/;\s*$|^[^[{]*=[^[{]*,\s*$/, "a line ends with no comma or semicolon"],
  [/""[\s;]+""/, "the items of a list have commas between them"],
  [
    /(=|=\s*\[|,)\s*(?!(true|false)\b)(\d[\d.]*)?[A-Za-z~./$*][^=]*$/,
    "a string needs quotes around it",
  ],
];

function hintFor(lines: readonly string[], line: number, column: number): string | undefined {
  const text = lines[line - 1] ?? "";
  // As long as the line itself, so that columns still count.
  const bare = text.replace(
    /"(?:\\.|[^"\\])*"|'[^']*'|#.*/g,
    (it) => it.startsWith("#") ? "" : `"${"\n".repeat(it.length - 2)}"`,
  );
  const skeleton = bare.replaceAll("\n", "");
  const odd = oddCharacter(bare);
  if (odd) return `column ${odd.index + 1} has ${odd.advice}`;
  if (
    /"[^"]*\\[^"\\btnfr]/.test(text) && /\\/.test(text.slice(Math.max(column - 3, 0), column + 1))
  ) {
    return "a backslash starts an escape, so double it, or use / between folders";
  }
  // A curly quote that was meant to close a string leaves it open up to the next straight one.
  const inner = oddCharacter(text);
  if (inner && /[“”„‘’]/.test(text[inner.index]!)) {
    return `column ${inner.index + 1} has ${inner.advice}`;
  }
  const before = lines.slice(0, line - 1).findLast((it) => !/^\s*(#|$)/.test(it)) ?? "";
  if (
    /^\s*["'{]/.test(text) && /^[^=]*["'}]\s*(#.*)?$/.test(before) && !/""\s*[=:]/.test(skeleton)
  ) {
    return "the item before this one needs a comma behind it";
  }
  return HINTS.find(([pattern]) => pattern.test(skeleton))?.[1];
}

const MAX_LINE = 2000;

/** Empty, or a clause to add to the parser's own message. */
export function syntaxHint(
  text: string,
  { line, column }: { line: number; column: number },
): string {
  const hint = hintFor(text.split("\n").map((it) => it.slice(0, MAX_LINE)), line, column);
  return hint ? `; ${hint}` : "";
}

/** The same for JSON with comments. `rest` is the text from where the parser stopped. */
export function jsonHint(rest: string): string {
  const line = rest.slice(0, MAX_LINE).split("\n")[0]!;
  const odd = oddCharacter(line);
  const hints: [RegExp, string][] = [
    ...PASTED_LINES,
    [/^#/, "a comment starts with //"],
    [/^(True|False|None)\b/, "write true, false or null, in lower case"],
    [/^['`\w$./]/, "a key or a string stands in double quotes"],
  ];
  const hint = odd ? `the line has ${odd.advice}` : hints.find(([it]) => it.test(line))?.[1];
  return hint ? `; ${hint}` : "";
}
