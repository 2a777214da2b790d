/** Patterns as people write them, to gitignore's own. One that could match nothing is refused. */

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
