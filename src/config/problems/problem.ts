/** A fault in a config file, and how it is put to the user. */

import { UsageError } from "../../../lib/errors.ts";
import { count, printableLine } from "../../../lib/text.ts";

export type KeyPath = readonly (string | number)[];

export interface Problem {
  file: string;
  line?: number;
  key?: string;
  value?: string;
  message: string;
}

const MAX_SHOWN = 50;

/** All that shows as a blank or as nothing, but for the space and the tab. */
export const INVISIBLE = /(?![ \t])[\p{Z}\p{Cc}\p{Cf}\p{Default_Ignorable_Code_Point}]/gu;

export function codePoint(character: string): string {
  return `U+${character.codePointAt(0)!.toString(16).toUpperCase().padStart(4, "0")}`;
}

export function formatKey(path: KeyPath): string {
  return path.map((part, index) =>
    typeof part === "number"
      ? `[${part}]`
      : `${index ? "." : ""}${/^[\w-]+$/.test(part) ? part : JSON.stringify(part)}`
  ).join("");
}

/** Whether it may be a key that was pasted where it must not be. */
export function mayBeSecret(path: KeyPath, text: string): boolean {
  return /api.?key/i.test(`${path.at(-1)}`) || /:\/\/[^/]*@/.test(text);
}

/** Tables are left out. */
function formatValue(path: KeyPath, value: unknown): string | undefined {
  if (value === undefined || typeof value === "object" && !Array.isArray(value)) return undefined;
  const text = JSON.stringify(value);
  if (mayBeSecret(path, text)) return "(not shown)";
  return text.length > 80 ? `${text.slice(0, 77)}...` : text;
}

const keyParts = (text: string): string[] =>
  [...text.matchAll(/"([^"]*)"|'([^']*)'|[\w-]+/g)].map((part) => part[1] ?? part[2] ?? part[0]);

/** The line that sets `path`, as near as a scan of headers and keys can tell. */
function findLine(text: string, path: KeyPath, value?: unknown): number | undefined {
  const lines = text.split("\n");
  const repeats = new Map<string, number>();
  let table: KeyPath = [];
  let best = { depth: 0, index: 0 };
  lines.forEach((line, index) => {
    const header = /^\s*(\[\[?)([\w."' -]+)\]\]?\s*(#|$)/.exec(line);
    const key = /^((?:"[^"]*"|[\w.' \t-])+)=/.exec(line);
    if (header) {
      table = keyParts(header[2]!);
      const seen = repeats.get(`${table}`) ?? 0;
      repeats.set(`${table}`, seen + 1);
      if (header[1] === "[[") table = [...table, seen];
    } else if (!key) return;
    const here = header ? table : [...table, ...keyParts(key![1]!)];
    const differs = here.findIndex((part, at) => at < path.length && part !== path[at]);
    // A sibling's line will do for a key that is missing, if nothing encloses it as closely.
    const depth = differs < 0 ? Math.min(here.length, path.length) : differs - 0.5;
    if (depth > best.depth) best = { depth, index };
  });
  // Inside an array or an inline table, the value itself is the best guide.
  if (best.depth < path.length && typeof value === "string" && value) {
    const found = lines.findIndex((line, index) => index >= best.index && line.includes(value));
    if (found >= 0) return found + 1;
  }
  return best.depth ? best.index + 1 : undefined;
}

export function problemAt(
  source: { file: string; text?: string },
  path: KeyPath,
  value: unknown,
  message: string,
): Problem {
  return {
    file: source.file,
    line: source.text ? findLine(source.text, path, value) : undefined,
    key: path.length ? formatKey(path) : undefined,
    value: formatValue(path, value),
    message,
  };
}

export function formatProblem({ file, line, key, value, message }: Problem): string {
  const subject = key ? `${key}${value ? ` = ${value}` : ""}: ` : "";
  const shown = subject.replace(INVISIBLE, (it) => `<${codePoint(it)}>`);
  return printableLine(`${file}${line ? `:${line}` : ""}: ${shown}${message}`);
}

export class ConfigError extends UsageError {
  readonly problems: Problem[];

  constructor(found: readonly Problem[]) {
    const unique = new Map(found.map((problem) => [formatProblem(problem), problem]));
    const lines = [...unique.keys()].slice(0, MAX_SHOWN);
    const heading = `${count(unique.size, "problem")} in the config`;
    super(lines.length === 1 ? lines[0]! : [heading, ...lines].join("\n  "));
    this.problems = [...unique.values()];
  }
}
