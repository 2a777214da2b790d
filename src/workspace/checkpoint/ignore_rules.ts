/**
 * Joins ignore files into one list of rules for the project's root. A checkpoint keeps that list, so
 * a later edit to a `.gitignore` neither hides a file nor exposes one to `undo`.
 */

import ignore from "ignore";
import { type Bytes, toText } from "../../../lib/bytes.ts";

export const isIgnoreFile = (path: Bytes): boolean =>
  path === ".gitignore" || path.endsWith("/.gitignore");

/** Last, so that even an ignore file that ignores itself is found, and kept. */
export const KEEP_IGNORE_FILES = "!.gitignore\n";

interface Rule {
  negation: string;
  /** From the folder of its file. A rule for any depth starts with `**`. */
  steps: Bytes[];
  end: string;
}

function parse(text: Bytes): Rule[] {
  return text.replace(/^\xef\xbb\xbf/, "").split(/\r?\n|\r$/).flatMap((line) => {
    let length = line.length;
    while (line[length - 1] === " " && line[length - 2] !== "\\") length--;
    const [, negation = "", body = "", end = ""] = /^(!?)(.*?)(\/?)$/s.exec(line.slice(0, length))!;
    if (!body || line.startsWith("#")) return [];
    const steps = body.includes("/") ? body.replace(/^\//, "").split("/") : ["**", body];
    return [{ negation, steps, end }];
  });
}

function format(rules: readonly Rule[]): Bytes {
  return rules.map(({ negation, steps, end }) => {
    // Git matches a bare name much faster.
    const isName = steps.length === 2 && steps[0] === "**" && !/^[!#]/.test(steps[1]!);
    return `${negation}${isName ? steps[1] : `/${steps.join("/")}`}${end}\n`;
  }).join("");
}

/** The rules of the ignore file at `path` in the project. */
export function rulesWithin(path: Bytes, text: Bytes): Bytes {
  // No rule can hold a line break.
  const folders = path.split("/").slice(0, -1)
    .map((name) => name.replace(/[\\*?[]/g, "\\$&").replaceAll("\n", "?"));
  return format(parse(text).map((rule) => ({ ...rule, steps: [...folders, ...rule.steps] })));
}

/** What is left of a rule's steps inside the folder `name`. */
function descend(steps: Bytes[], name: string): Bytes[][] {
  const [first, ...rest] = steps;
  if (first === "**") return [steps, ...descend(rest, name)];
  const fits = rest.length &&
    ignore({ ignorecase: false, allowRelativePaths: true }).add(`/${toText(first!)}`).ignores(name);
  return fits ? [rest] : [];
}

/** The rules of an ignore file from whose folder the names in `way` lead down to the project. */
export function rulesAbove(way: readonly string[], text: Bytes): Bytes {
  return format(way.reduce(
    (rules, name) =>
      rules.flatMap((rule) => descend(rule.steps, name).map((steps) => ({ ...rule, steps }))),
    parse(text),
  ));
}
