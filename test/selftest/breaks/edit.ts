/**
 * Edits that name no file, so that they still apply when code is moved or wrapped anew. An edit is a
 * snippet of the source and its replacement, in which `$&` stands for the snippet.
 */

import assert from "node:assert/strict";
import { filesIn, read } from "../../repository.ts";

/** The text of each file that an edit may be in, by its path. */
export const readSource = () =>
  new Map(
    ["src", "lib"].flatMap(filesIn).filter((path) => /\.(ts|sh)$/.test(path))
      .map((path) => [path, read(path)]),
  );

/** White space, and the backslash that continues a line of shell. */
const GAP = String.raw`(?:\s|\\\n)*`;

function patternOf(snippet) {
  const tokens = snippet.match(/\w+|\S/g).map((token, index) => {
    if (/^\w/.test(token)) return String.raw`\b${token}\b`;
    // The formatter ends a list with a comma when it wraps it.
    const comma = index > 0 && ")]}".includes(token) ? `(?:,${GAP})?` : "";
    return comma + RegExp.escape(token);
  });
  return new RegExp(tokens.join(GAP), "g");
}

/** The files that the edits change, with their new text. Each snippet must occur exactly once. */
export function edited(source, edits) {
  const changed = new Map();
  for (const [snippet, replacement] of edits) {
    const pattern = patternOf(snippet);
    const textOf = (path) => changed.get(path) ?? source.get(path);
    const paths = [...source.keys()].flatMap((path) =>
      (textOf(path).match(pattern) ?? []).map(() => path)
    );
    assert.ok(
      paths.length === 1,
      `\`${snippet}\` must occur once, and is in ${paths.join(" and ") || "no file"}`,
    );
    const replace = (found) => replacement.split("$&").join(found);
    changed.set(paths[0], textOf(paths[0]).replace(pattern, replace));
  }
  return changed;
}
