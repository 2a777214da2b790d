/** What the user is told of the git folders that a sandbox cannot have its own of. */

import { ifReadable, isWithin, list, lstat, smallText } from "../../../lib/files.ts";
import { dirname, join, resolve } from "node:path";
import { printableLine } from "../../../lib/text.ts";
import type { AskedBind } from "../../sandbox/record.ts";
import { gitMounts, type MountedRepository } from "../../git/mounted_repositories.ts";
import { repositoryAt } from "../../git/layout.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import { GIT_CREDENTIAL } from "../../host/likely_secrets.ts";
import { foldsCase } from "./search/case_folding.ts";

function astrayNotice(source: string): string {
  const { gitDir, common } = repositoryAt(source);
  const mend = gitDir === common ? 'git config core.worktree "$PWD"' : "git worktree repair";
  return `${source}/.git leads to ${
    printableLine(gitDir)
  }, which does not lead back, so git will not work inside. ` +
    `If that is this folder's own repository, run \`${mend}\` here, and then \`sandbox up --rebuild\`.`;
}

function worktreeNotices({ common, worktree, mount: { source } }: MountedRepository): string[] {
  const within = list(join(common, "worktrees")).map((name) => join(common, "worktrees", name))
    .map((it) => dirname(resolve(it, smallText(join(it, "gitdir")).trim())))
    .filter((it) => it !== worktree && isWithin(it, source))
    .filter((it) => ifReadable(() => lstat(join(it, ".git"))));
  const names = some(within.map((it) => fromFolder(source, it)));
  return names
    ? [
      `Git inside does not work in your other worktrees: ${names}. To work in one, run sandbox there.`,
    ]
    : [];
}

/** With `isFrail`, no mount over a lone file can be counted on. */
export function gitFolderNotices(
  asked: readonly AskedBind[],
  repositories: readonly MountedRepository[],
  isFrail = false,
): string[] {
  const readable = asked.filter(({ readonly, copy }) => readonly && !copy)
    .filter(({ source }) => isFrail || foldsCase(source))
    .map(({ source }) => join(source, ".git/config"));
  const astray = gitMounts(asked).filter(({ source }) =>
    lstat(join(source, ".git"))?.isFile && !repositories.some(({ worktree }) => worktree === source)
  );
  return [
    ...astray.map(({ source }) => astrayNotice(source)),
    ...repositories.flatMap(worktreeNotices),
    ...readable.filter((it) => GIT_CREDENTIAL.test(smallText(it)))
      .map((file) => `${file} holds a password or token, and the agent can read it.`),
  ];
}
