/**
 * The files that a git setting may name as a program or as a program's script. Every setting is
 * taken for a command line unless it is known to be none, so one that a later git adds counts too.
 */

import { ifReadable, lstat, stat } from "../../../lib/files.ts";
import { which } from "../../../lib/process.ts";
import { pathFrom, type Setting } from "../../git/config.ts";

const DATA_SECTIONS =
  /^(user|author|committer|branch|color|advice|url|include|includeif|safe|http|format|blame|mailmap|fsck|extensions|pretty|log|gui|maintenance)\./;
const DATA_KEYS =
  /^(core\.(hookspath|worktree|excludesfile|attributesfile)|commit\.template|diff\.orderfile|gpg\.ssh\.(allowedsigners|revocation)file|lfs\.(fetch(in|ex)clude|storage)|remote\..*\.(fetch|push)|submodule\.(.*\.)?(active|branch|url)|diff\..*\.(xfuncname|wordregex))$/s;

/** As an argument, these are what a program works on. */
const DOCUMENT = /(^|\/)\.git(ignore|attributes|message)$|\.(md|txt|log|json|lock)$/i;

/** What stands before a path that a shell works out, such as `$(git rev-parse --show-toplevel)/x`. */
const COMPUTED = /\$\([^()]*\)|`[^`]*`|\$\{[^{}]*\}|\$\w+/g;

const MAX_DEPTH = 3;

interface Word {
  text: string;
  isCommand: boolean;
}

/** The words of a shell line, and of whatever is quoted or substituted in it. */
function words(line: string, home: string, depth = 0): Word[] {
  if (depth > MAX_DEPTH) return [];
  const found: Word[] = [];
  const plain = line.replace(COMPUTED, (part) => {
    const inner = /^(?:\$\(|`|\$\{\w+:?-)(.*).$/s.exec(part)?.[1];
    if (inner) found.push(...words(inner, home, depth + 1));
    if (/^\$\{?HOME\b/.test(part)) {
      return home.replace(/[^\w/]/gu, line.includes('"') ? "$&" : "\\$&");
    }
    return /GIT_DIR|git-(common-)?dir/.test(part) ? ".git" : ".";
  });
  let before = ";";
  for (
    const token of plain.match(/(?:"[^"]*"|'[^']*'|\\.|[^\s"'\\;&|()<>])+|[;&|()<>\n]/gs) ?? []
  ) {
    const text = token.replace(/"([^"]*)"|'([^']*)'|\\(.)/gs, "$1$2$3");
    if (before !== ">" && !/^[;&|()<>\n]$/.test(token)) {
      found.push({ text, isCommand: /^[;&|(\n]$/.test(before) });
      const value = /^[\w-]+=(.+)/s.exec(text)?.[1];
      const inner = value ?? (text !== token && /[\s;&|]/.test(text) ? text : undefined);
      if (value) found.push({ text: value, isCommand: false });
      if (inner) found.push(...words(inner, home, depth + 1));
    }
    before = token;
  }
  return found;
}

function commandLineOf({ key, value }: Setting): string | undefined {
  if (/^remote\..*\.(push)?url$/s.test(key)) return /^ext::(.*)/s.exec(value)?.[1];
  if (DATA_SECTIONS.test(key) || DATA_KEYS.test(key)) return undefined;
  if (value.startsWith("!")) return value.slice(1);
  return key.startsWith("alias.") || /^(true|false|\d*)$/.test(value) ? undefined : value;
}

/** Absolute, with links still in them. One that looks like a script's path need not exist. */
export function programsIn(setting: Setting, worktree: string, home: string): string[] {
  const line = commandLineOf(setting);
  if (!line) return [];
  // Some settings, such as gpg.program, are one path and go through no shell.
  const all = [
    ...line.includes("/") ? [{ text: line, isCommand: true }] : [],
    ...words(line, home),
  ];
  const expanded = (text: string) => text.replace(/^~(?=\/)/, () => home);
  const folders = [worktree];
  const found = all.flatMap(({ text, isCommand }, index) => {
    if (/^(cd|pushd|-C)$/.test(all[index - 1]?.text ?? "") && folders.length < 8) {
      folders.push(pathFrom(folders.at(-1)!, expanded(text)));
    }
    if (isCommand && !text.includes("/")) return which(text) ?? [];
    if (!isCommand && DOCUMENT.test(text)) return [];
    const looksLikeScript = /^[^\s-]\S*$/.test(text) && /\/[^/]+$|\w\.[a-z]\w*$/.test(text);
    return folders.map((folder) => pathFrom(folder, expanded(text))).filter((path) =>
      ifReadable(() => lstat(path))
        ? !ifReadable(() => stat(path))?.isDirectory || setting.key === "init.templatedir"
        : looksLikeScript
    );
  });
  return [...new Set(found)];
}
