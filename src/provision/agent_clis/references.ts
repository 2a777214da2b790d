/** Finds what the user's hooks and instructions refer to. */

import { isWithin } from "../../../lib/files.ts";
import { dirname, join, resolve } from "node:path";

export interface Places {
  /** On the host: the home, and the agent's own folder. */
  home: string;
  folder: string;
  /** The variable that names that folder, if any. */
  variable?: string;
}

/** These hold logins, conversations and the agent's notes on them. No reference brings them in. */
const PRIVATE =
  /^(\.|projects$|sessions?$|archived_sessions$|history|auth\.json$|oauth|settings(\.local)?\.json$|config\.toml$|backups$|file-history$|shell[-_]snapshots$|session-env$|todos$|ide$|debug$|logs?$|tmp$|plugins$|paste-cache$)|\.sqlite/;

/** The file or folder at the top of the agent's folder that `path` lies in, if it may come. */
export function entryOf(path: string, { folder }: Places): string | undefined {
  const name = isWithin(path, folder) ? path.slice(folder.length + 1).split("/")[0] : undefined;
  return name && !PRIVATE.test(name) ? name : undefined;
}

function expanded(word: string, { home, folder, variable }: Places): string {
  const own = new RegExp(`^\\$(${variable}\\b|\\{${variable}(:-[^}]*)?\\})`);
  return word.replace(/^(~|\$HOME|\$\{HOME\})(?=\/)/, () => home).replace(own, () => folder);
}

const PUNCTUATION = /^(&&?|\|\|?|[;(){}!\n]|if|then|else|elif|fi|do|done|exec)$/;

/** The programs that a shell line starts, and the absolute paths that it names. It is not run. */
export function partsOfCommand(
  line: string,
  places: Places,
): { programs: string[]; paths: string[] } {
  const tokens = line.match(
    /(?:\d?[<>]+&? *)?(?:'[^']*'|"(?:\\.|[^"\\])*"|\\.|[^\s'"\\;&|()<>])+|&&?|\|\|?|[;()\n]/g,
  ) ?? [];
  const [programs, paths]: [string[], string[]] = [[], []];
  let isFirst = true;
  for (const token of tokens.filter((it) => !/^\d?[<>]/.test(it))) {
    const word = expanded(token.replace(/'([^']*)'|"((?:\\.|[^"\\])*)"|\\(.)/g, "$1$2$3"), places);
    const isPath = /^\/[^$`*?\n]*$/.test(word);
    if (isPath && (isFirst || isWithin(word, places.home) || isWithin(word, places.folder))) {
      paths.push(word);
    } else if (isFirst && /^[\w+-][\w.+-]*$/.test(word) && !PUNCTUATION.test(word)) {
      programs.push(word);
    }
    isFirst = PUNCTUATION.test(token) || isFirst && /^\w+=/.test(token);
  }
  // The words of a `case` or a `for` are no programs.
  return { programs: /\b(case|for) /.test(line) ? [] : programs, paths };
}

/** What a file of instructions imports with `@`, or names in the agent's folder. */
export function referencesIn(text: string, file: string, places: Places): string[] {
  const prose = text.replace(/```[^]*?```|`[^`\n]*`/g, "");
  const imported = [...prose.matchAll(/(?:^|\s)@([\w~./][^\s]*[\w])/g)]
    .map(([, path]) => resolve(dirname(file), expanded(path!, places)));
  const named = [...text.matchAll(/(?:~|\$HOME|\$\{HOME\})?\/[\w./-]*\w/g)]
    .map(([path]) => join(expanded(path, places))).filter((it) => isWithin(it, places.folder));
  return [...new Set([...imported, ...named])];
}
