/** What the user is told of the git folders that a sandbox cannot have its own of. */

import { lstat, smallText } from "../../../lib/files.ts";
import { join } from "node:path";
import { printableLine } from "../../../lib/text.ts";
import type { AskedBind } from "../../sandbox/record.ts";
import { gitMounts, type MountedRepository } from "../../git/mounted_repositories.ts";
import { repositoryAt } from "../../git/layout.ts";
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
    ...readable.filter((it) => GIT_CREDENTIAL.test(smallText(it)))
      .map((file) => `${file} holds a password or token, and the agent can read it.`),
  ];
}
