/** Reads git's config. `git config --list` acts on none of it but the includes. */

import type { Git } from "../../lib/git.ts";

export interface Setting {
  scope: string;
  file?: string;
  key: string;
  /** A key that stands alone is "true". */
  value: string;
}

/** All that is in force in `git.folder`, or with `file` all that this one file says. */
export async function readSettings(git: Git, file?: string): Promise<Setting[]> {
  const form = ["--list", "--show-scope", "--show-origin", "--null"];
  // Git would stop at a file that it cannot parse, and so run nothing that it names.
  const { stdout } = file
    ? await git.attempt(["config", "--file", file, ...form])
    : await git.run(["config", ...form]);
  return [...stdout.matchAll(/(\w+)\0([^\0]*)\0([^\0\n]*)(?:\n([^\0]*))?\0/g)].map(
    ([, scope = "", origin = "", key = "", value = "true"]) => ({
      scope,
      file: origin.startsWith("file:") ? pathFrom(git.folder, origin.slice(5)) : undefined,
      key,
      value,
    }),
  );
}

/** Not normalised, since `link/..` is not the folder that the link is in. */
export function pathFrom(folder: string, path: string): string {
  return path.startsWith("/") ? path : `${folder}/${path}`;
}

export function isTrue(value: string | undefined): boolean {
  return value !== undefined && !/^(false|no|off|0|)$/i.test(value);
}

export function lastValue(settings: readonly Setting[], key: string): string | undefined {
  return settings.findLast((it) => it.key === key)?.value;
}

export function isPartialClone(settings: readonly Setting[]): boolean {
  return settings.some(({ key }) => /^(remote\..*\.promisor|extensions\.partialclone)$/s.test(key));
}

/** Whether the repository itself has it, and not the user or the system. */
export const isLocal = ({ scope }: Setting): boolean => scope === "local" || scope === "worktree";

/** Settings to be written: by key, all of its values. */
export type ConfigValues = Map<string, string[]>;

export function withoutCredentials(url: string): string {
  return url.replace(/^((?:\w+::)?https?:\/\/)[^/]*@/i, "$1")
    .replace(/^([\w+]+:\/\/[^/:]*):[^/]*@/, "$1@")
    .replace(/^(\w+:\/\/[^?]*)\?.*/s, "$1");
}
