/** Patterns as people write them, to gitignore's own. One that could match nothing is refused. */

import { glob } from "../../../lib/glob.ts";
import { pastingSlip, severalSlip } from "../problems/slips.ts";

const MAX_EXPANSIONS = 256;

/** The same length, with escapes and `[...]` blanked, so that what is left has its special meaning. */
function syntaxOf(pattern: string): string {
  return pattern.replace(
    /\\.|\[[!^]?\]?(?:\[:\w+:\]|\\.|[^\]\\])*\]/gs,
    (it) => "_".repeat(it.length),
  );
}

function expandBraces(pattern: string): string[] {
  const done: string[] = [];
  for (const ahead = [pattern]; ahead.length;) {
    const next = ahead.shift()!;
    const group = /\{[^{}]*,[^{}]*\}/.exec(syntaxOf(next));
    if (!group) {
      done.push(next);
      continue;
    }
    let at = group.index + 1;
    const choices = group[0].slice(1, -1).split(",").map(({ length }) =>
      next.slice(at, (at += length + 1) - 1)
    );
    if (choices.some((it) => it !== it.trim())) throw new Error("remove the spaces inside { }");
    const [head, tail] = [next.slice(0, group.index), next.slice(at)];
    ahead.unshift(...choices.map((it) => head + it + tail));
    if (done.length + ahead.length > MAX_EXPANSIONS) {
      throw new Error(`its braces give more than ${MAX_EXPANSIONS} patterns; use * or split it`);
    }
  }
  return done;
}

const FAULTS: [RegExp, string][] = [
  [/^\/?$/, 'names no file; for all of them write "*"'],
  [/^[\s\p{Cf}]|[\s\p{Cf}]$/u, "starts or ends with a space or an invisible character; remove it"],
  [
    /^[#!]/,
    "would match nothing; remove it, or put a backslash before a # or ! that starts a name",
  ],
  [
    /^~\w*(\/|$)|^\$\w+\/|\$\{|(^|\/)\.\.(\/|$)/,
    "a pattern is a path within the folder, with no ~, variable or ..; write it from that folder",
  ],
  [/[{}[\\]/, "has a stray {, }, [ or backslash; close it, or put a backslash before it"],
  [
    /^(\/|\*\*\/)*\.git\/./,
    'a part of .git cannot be singled out; exclude all of ".git", or use a snapshot, which has none of it',
  ],
];

/** Throws its reason. What it gives is valid input again. */
export function parsePattern(text: string): string[] {
  if (/\\[A-Za-z\d]/.test(text.replaceAll("\\\\", ""))) {
    throw new Error("folders are separated by /, not by a backslash");
  }
  const sign = text.startsWith("!") ? "!" : "";
  const patterns = expandBraces(text.slice(sign.length)).map((written) => {
    const pattern = written.replace(/(?<=^|\/)\.(\/|$)/g, "/").replace(/\/+/g, "/");
    const fault = FAULTS.find(([test]) => test.test(syntaxOf(pattern)));
    if (fault) throw new Error(fault[1]);
    return sign + pattern;
  });
  return [...new Set(patterns)];
}

/** Two words that are patterns by their looks: `.env *.pem`, `keys/ certs/`, `a.key b.key`. */
const SPACED = / [.*!/]|\/ |(^|\/)\.[\w.*-]+ |\.\w+ .*(\.\w+|\/)$/;

/**
 * Why a pattern that is sound as gitignore would not match what its writer meant. A file may have
 * any name, so one that matches in `folder` as it stands is left alone, and so is what is escaped.
 */
export function patternSlip(pattern: string, folder: string): string | undefined {
  if (/^[\w!*?./-]*$/.test(pattern)) return undefined;
  const body = pattern.replace(/^!/, "");
  const syntax = syntaxOf(body.replace(/\\\{.*\\\}/, "_"));
  const isThere = (it: string) => glob(folder, it.replace(/^(\/|\*\*\/)+/, "")).length > 0;
  const isSpaced = syntax.includes(" ") && (SPACED.test(syntax) || body.split(/ +/).some(isThere));
  const twin = ["NFC", "NFD"].map((form) => body.normalize(form)).find((it) => it !== body);
  const slip = pastingSlip(syntax) ??
    (isSpaced || /[,;|]/.test(syntax) ? severalSlip(pattern, isSpaced) : undefined) ??
    (/^\^|\$$|^\.\*\\\./.test(body)
      ? "is a regular expression; write it as in .gitignore"
      : undefined);
  if (!slip && !(twin && isThere(twin)) || isThere(body)) return undefined;
  return slip
    ? `${slip}. If a name really has that character, put a backslash before it`
    : "spells its accents with other code points than the file does; copy the name from `ls`";
}
