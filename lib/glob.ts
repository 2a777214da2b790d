/** Shell-style globs over paths: `*`, `?` and `[...]`, none of which crosses a slash. */

import { Failure } from "./errors.ts";
import { list, lstat } from "./files.ts";
import { join } from "node:path";

const MAX_VISITS = 20_000;

export function isGlob(pattern: string): boolean {
  return /[*?]|\[.+\]/.test(pattern);
}

function matchesOne(token: string, character: string): boolean {
  if (token.length <= 2) return token === "?" || token === character;
  const negated = /^\[[!^]/.test(token);
  const ranges = [...token.slice(negated ? 2 : 1, -1).matchAll(/(.)(?:-(.))?/gsu)];
  return negated !==
    ranges.some(([, low, high]) => low! <= character && character <= (high ?? low!));
}

/** Backtracks to the last star only, so that no pattern takes exponential time. */
export function matchesName(pattern: string, name: string): boolean {
  const tokens = pattern.match(/\[[!^]?[^\]]+\]|./gsu) ?? [];
  const characters = [...name];
  let [token, at, star, resume] = [0, 0, -1, 0];
  while (at < characters.length) {
    if (tokens[token] === "*") [star, resume] = [token++, at];
    else if (token < tokens.length && matchesOne(tokens[token]!, characters[at]!)) token++, at++;
    else if (star >= 0) [token, at] = [star + 1, ++resume];
    else return false;
  }
  return tokens.slice(token).every((rest) => rest === "*");
}

/** The existing paths that `pattern` names, sorted. `base` is taken literally. */
export function glob(base: string, pattern: string): string[] {
  let visits = 0;
  const matches = (folder: string, part: string) => {
    const names = list(folder);
    if ((visits += names.length + 1) > MAX_VISITS) {
      throw new Failure(`the pattern ranges over more than ${MAX_VISITS} files`);
    }
    return names.filter((name) => matchesName(part, name));
  };
  return pattern.split("/").reduce(
    (found, part) =>
      found.flatMap((folder) =>
        (isGlob(part) ? matches(folder, part) : [part]).map((name) => join(folder, name))
      ),
    [pattern.startsWith("/") ? "/" : base],
  ).filter((path) => lstat(path));
}
