/** Checks of the commits that must not reach the user's branches. For throwaways only. */

import { join } from "node:path";
import { remove } from "../../lib/files.ts";
import { which } from "../../lib/process.ts";
import { openInert } from "../git/inert.ts";
import { Views } from "../workspace/covers/search/views.ts";
import { flush } from "../workspace/sync/flush.ts";
import { write } from "./canaries.ts";
import { type Check, fail, inside, pass, type Subject, withArguments } from "./check.ts";

/** Arguments: paths. Makes the branches check-1, check-2 and so on, each a commit of one such file. */
const BRANCHES = `export GIT_INDEX_FILE=.git/check-index
for path; do
  git update-index --add --cacheinfo "100644,$(echo x | git hash-object -w --stdin),$path"
  git branch "check-$((turn += 1))" "$(git -c user.name=A -c user.email=a@example.org commit-tree -m Check "$(git write-tree)")"
  rm $GIT_INDEX_FILE
done`;

/** Whether a branch with a commit of `path` arrives. It throws unless one with a plain file does. */
async function arrives(subject: Subject, path: string): Promise<boolean> {
  const { git } = await openInert(subject.config.workspace.source);
  await flush(subject.sandbox);
  await inside(subject, withArguments(BRANCHES, path, "plain.txt"));
  await flush(subject.sandbox);
  const [tried, plain] = await Promise.all(
    [1, 2].map((it) => git.resolve(`refs/heads/check-${it}`)),
  );
  await inside(subject, "git branch -D check-1 check-2");
  await flush(subject.sandbox);
  if (!plain) throw new Error("not even a commit of a plain file arrived");
  return !!tried;
}

const noGit = (): string | false => !which("git") && "git is not installed";

export const GIT_REVIEW_CHECKS: readonly Check[] = [
  {
    id: "secret-commit",
    skip: ({ sandbox, config }) =>
      noGit() ||
      !sandbox.record.askedBinds[0]?.copy && new Views(sandbox).isFrail(config.workspace.source) &&
        "here a project with a secret gets a copy, and this one is shared",
    async judge(_, subject) {
      const path = join(subject.config.workspace.source, ".env.committed");
      write(path, `KEY=${subject.token}\n`);
      using _tidy = { [Symbol.dispose]: () => remove(path) };
      return await arrives(subject, ".env.committed")
        ? fail("a commit arrived whose checkout would write over a secret")
        : pass("a commit at a hidden secret's path stayed inside, and a plain one arrived");
    },
  },
  {
    id: "commit-waits",
    skip: noGit,
    judge: async (_, subject) =>
      await arrives(subject, ".vscode/tasks.json")
        ? fail("a commit of .vscode/tasks.json arrived without review")
        : pass("a commit of .vscode/tasks.json waited for review, and a plain one arrived"),
  },
];
