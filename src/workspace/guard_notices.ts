/** What the user is told of the guards, and of what they cannot cover. */

import { lstat, smallText } from "../../lib/files.ts";
import { join } from "node:path";
import type { AskedBind } from "./asked_bind.ts";
import { gitMounts, type Place } from "./git/places.ts";
import { fromFolder, some } from "./wording.ts";

const CREDENTIAL = /:\/\/([^/\s]*:|gh[pousr]_|github_pat_|glpat-)[^/\s]*@|^\s*extraheader\s*=/im;

export function gitFolderNotices(asked: readonly AskedBind[], places: readonly Place[]): string[] {
  const readable = asked.filter(({ readonly, copy }) => readonly && !copy)
    .map(({ source }) => join(source, ".git/config"));
  const astray = gitMounts(asked).filter(({ source }) =>
    lstat(join(source, ".git"))?.isFile && !places.some(({ worktree }) => worktree === source)
  );
  return [
    ...astray.map(({ source }) =>
      `${source}/.git points outside, so git will not work inside. With --snapshot it will.`
    ),
    ...readable.filter((it) => CREDENTIAL.test(smallText(it)))
      .map((file) => `${file} holds a password or token, and the agent can read it.`),
  ];
}

export function programNotices(
  project: string,
  missingIncludes: readonly string[],
  scripts: readonly string[],
  links: readonly string[],
): string[] {
  const shown = (paths: readonly string[]) => some(paths.map((it) => fromFolder(project, it)));
  return [
    ...missingIncludes.map((path) =>
      `Your git config includes ${path}, which is missing, so the agent could write it. ` +
      "Create it, even empty, and it is guarded from the next start."
    ),
    ...scripts.length
      ? [`Read-only for the agent, because git on this machine may run it: ${shown(scripts)}`]
      : [],
    ...links.length
      ? [
        `Your git runs a program by way of ${shown(links)}. A link cannot be made read-only, so ` +
        "the agent could point it elsewhere. Name the program itself, or use --snapshot.",
      ]
      : [],
  ];
}
