/** A repository's config, and the paths in it through which git could be made to run a program. */

import { realPath, stat } from "../../lib/files.ts";
import type { Git } from "../../lib/git.ts";
import { basename, dirname, resolve } from "../../lib/path.ts";

export interface Setting {
  scope: string;
  file?: string;
  key: string;
  value: string;
}

/** As they are written, so links are still in them. They need not exist. */
export interface ConfiguredPaths {
  files: string[];
  hooks: string[];
}

/** All that is in force in `git.folder`, or with `file` all that this one file says. */
export async function readSettings(git: Git, file?: string): Promise<Setting[]> {
  const only = file ? ["--file", file] : [];
  const form = ["--list", "--show-scope", "--show-origin", "--null"];
  const { stdout } = await git.run(["config", ...only, ...form]);
  return [...stdout.matchAll(/(\w+)\0([^\0]*)\0([^\0\n]*)\n?([^\0]*)\0/g)].map(
    ([, scope = "", origin = "", key = "", value = ""]) => ({
      scope,
      file: origin.startsWith("file:") ? resolve(git.folder, origin.slice(5)) : undefined,
      key,
      value,
    }),
  );
}

/** Only git knows where `~user` and `%(prefix)` lead. Where it does not, they lead nowhere. */
async function expand(git: Git, value: string): Promise<string> {
  const home = git.env.HOME ?? Deno.env.get("HOME");
  if (home && /^~(\/|$)/.test(value)) return home + value.slice(1);
  if (!/^(~|%\(prefix\)\/)/.test(value)) return value;
  const { code, stdout } = await git.attempt([
    "-c",
    `a.b=${value}`,
    "config",
    "--type=path",
    "a.b",
  ]);
  return code === 0 ? stdout.slice(0, -1) : "";
}

/** Saves starting git for the many files that name no path. */
function mayNamePaths(file: string): boolean {
  try {
    const info = stat(file);
    if (!info?.isFile) return false;
    return info.size > 1024 * 1024 || /hookspath|include/i.test(Deno.readTextFileSync(file));
  } catch {
    // Git cannot read it either.
    return false;
  }
}

/**
 * For the worktree at `root`, from `settings` and from the files in `unread`. An include counts even
 * if it is empty or its condition is false: an edit, or a switch of branch, would bring it to life.
 */
export async function configuredPaths(
  git: Git,
  root: string,
  settings: readonly Setting[],
  unread: readonly string[] = [],
): Promise<ConfiguredPaths> {
  const all = [...settings];
  const files = new Set(settings.flatMap(({ file }) => file ?? []));
  const seen = new Set([...files].map(realPath));
  const hooks = new Set<string>();
  const follow = async (file: string) => {
    files.add(file);
    if (!mayNamePaths(file) || seen.has(realPath(file))) return;
    seen.add(realPath(file));
    all.push(...await readSettings(git, file));
  };
  for (const file of unread) await follow(file);
  for (const { file, key, value } of all) {
    const isInclude = file && /^include(if\..*)?\.path$/s.test(key);
    const path = (isInclude || key === "core.hookspath") && await expand(git, value);
    if (!path) continue;
    if (isInclude) await follow(resolve(dirname(file), path));
    else {
      const folder = resolve(root, path);
      hooks.add(folder);
      // husky's hooks only call the scripts in the folder above them.
      if (basename(folder) === "_") hooks.add(dirname(folder));
    }
  }
  return { files: [...files], hooks: [...hooks] };
}
