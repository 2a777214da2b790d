/** What git inside is told of the hidden secrets, and which changes would harm one. */

import { type Bytes, toText } from "../../../../lib/bytes.ts";
import { type Change, foldedPath, foldersAbove, GITLINK, modeOf } from "../../../../lib/git.ts";

/** The filter changes nothing. It speaks up at `git add`, and needs no hook, which a project may have. */
export const WARNING_FILTER = {
  attribute: " filter=hidden-secret",
  key: "filter.hidden-secret.clean",
  command: `echo "sandbox: "%f" is a stand-in for a hidden secret. A commit that has it will not ` +
    `reach the user. Unstage it with: git reset -- "%f >&2; cat`,
};

/** Matches just that path. A line of git's can hold neither a line break nor, for attributes, a space. */
function patternFor(path: Bytes): Bytes {
  return `/${path.replace(/[\\*?[]/g, "\\$&").replace(/[ \t\r\n]/g, "[[:space:]]")}`;
}

/** The user's `info/exclude` or `info/attributes`, and a line with `suffix` for each secret. */
export function withLinesFor(
  secrets: readonly Bytes[],
  text: Bytes | undefined,
  suffix = "",
): Bytes | undefined {
  if (!secrets.length) return text;
  const lines = secrets.map((path) => `${patternFor(path)}${suffix}\n`);
  return `${text ?? ""}\n# Hidden from the sandbox\n${lines.join("")}`;
}

/**
 * Tells the changes whose checkout would replace or remove one of them: at its path, beneath it, or
 * in the place of a folder above it. A submodule's folder stays, whichever commit it is to have.
 */
export function harmsOneOf(secrets: readonly Bytes[]): (change: Change) => boolean {
  const files = new Set(secrets.map((path) => foldedPath(toText(path))));
  const folders = new Set([...files].flatMap(foldersAbove));
  return ({ path, after }) => {
    if (!files.size) return false;
    const folded = foldedPath(toText(path));
    return files.has(folded) || !!after &&
        (folders.has(folded) && modeOf(after) !== GITLINK ||
          foldersAbove(folded).some((it) => files.has(it)));
  };
}
