/** What is harmless in a git config that the agent could write. The list is of what names no program. */

import { dirname, join, resolve } from "node:path";
import { ifReadable, isWithin, realPath } from "../../../../lib/files.ts";

/** By section. One that ends in a dot has a name of its own, as in `[remote "origin"]`. */
const HARMLESS_KEYS = new Map(
  Object.entries({
    "core": `repositoryformatversion filemode bare logallrefupdates ignorecase precomposeunicode
      symlinks autocrlf eol safecrlf longpaths quotepath sparsecheckout sparsecheckoutcone worktree`,
    "extensions": "objectformat refstorage worktreeconfig partialclone relativeworktrees",
    "remote.": "url pushurl fetch mirror tagopt promisor partialclonefilter gh-resolved",
    "branch.": "remote pushremote merge rebase vscode-merge-base gh-merge-base",
    "submodule": "active",
    "submodule.": "url active branch",
    "user": "name email",
    "init": "defaultbranch",
    "commit": "gpgsign",
    "tag": "gpgsign",
    "pull": "rebase ff",
    "push": "default autosetupremote",
    "fetch": "prune",
    "gc": "auto autodetach",
    "maintenance": "auto",
    "index": "sparse",
    "advice": "detachedhead",
    "lfs": "repositoryformatversion",
    "lfs.": "access locksverify",
  }).map(([section, keys]) => [section, keys.split(/\s+/)]),
);

// With no quotes, escapes or control characters, a line means to git what it seems to mean.
const HEADER = /^\[([a-z]+)( "[ !#-[\]-\uffff]+")?\]$/i;
const SETTING = /^[\t ]*([a-z-]+) ?= ?([ !#-[\]-\uffff]*)$/i;
/** A transport helper, or an option in an address's place. */
const RUNS = /^ *-|::/;

/** Anywhere else, the user's next checkout would write the agent's files over their own. */
function isSubmodulePlace(file: string, value: string): boolean {
  const [top, ...rest] = file.split("/.git/modules/");
  const place = resolve(dirname(file), value);
  return rest.length === 1 && /^(\.\.\/)+[\w@+-][\w@+.-]*(\/[\w@+-][\w@+.-]*)*$/.test(value) &&
    isWithin(place, top!) && ifReadable(() => realPath(place)) === place;
}

/**
 * The text of `file`, less each line that is not known to be harmless. The remotes of the `project`
 * itself are not, since `git.remote` opens them to the agent with the user's credentials.
 */
export function harmlessConfig(file: string, text: string, project: string): string {
  const isProjects = dirname(file) === join(project, ".git");
  let keys: string[] | undefined;
  return text.split("\n").filter((line) => {
    if (/^\s*\[/.test(line)) {
      const [, section = "", name] = HEADER.exec(line) ?? [];
      const kind = section.toLowerCase() + (name ? "." : "");
      keys = isProjects && kind === "remote." ? undefined : HARMLESS_KEYS.get(kind);
      return !!keys;
    }
    const [, written = "", value = ""] = SETTING.exec(line) ?? [];
    const key = written.toLowerCase();
    return line === "" || !!keys?.includes(key) && !RUNS.test(value) &&
        (key !== "worktree" || isSubmodulePlace(file, value));
  }).join("\n");
}

export const isGitConfig = (path: string): boolean =>
  /\/config(\.worktree)?$/.test(path) &&
  !/\/hooks\/[^/]+$/.test(path);
