/** Checks that the git folder inside is the sandbox's own, and that commits cross all the same. */

import { lstat, readText, stat } from "../../lib/files.ts";
import { parseMountinfo } from "../../lib/mountinfo.ts";
import { join } from "node:path";
import { which } from "../../lib/process.ts";
import { openInert } from "../git/inert.ts";
import { flush } from "../workspace/sync/flush.ts";
import { type Check, fail, inside, pass, REPORT_IT, type Subject } from "./check.ts";
import { harmless } from "../../lib/errors.ts";

const REMEDY = `Run \`sandbox up --rebuild\`. ${REPORT_IT}`;

const onHost = ({ config }: Subject, name: string): string =>
  join(config.workspace.source, ".git", name);

const noRepository = (subject: Subject): string | false =>
  (!stat(onHost(subject, ""))?.isDirectory ||
    subject.sandbox.record.askedBinds[0]?.copy?.showsGit === false) &&
  "the sandbox is not shown a .git folder";

/** Whether what the probe wrote is on the host once all has crossed. `tidy` then takes it back inside. */
async function arrives(subject: Subject, isThere: () => unknown, tidy: string): Promise<boolean> {
  await flush(subject.sandbox);
  const hasArrived = !!isThere();
  await inside(subject, tidy);
  return hasArrived;
}

export const GIT_FOLDER_CHECKS: readonly Check[] = [
  {
    id: "git-config",
    remedy: REMEDY,
    skip: noRepository,
    probe: ({ token }) => `echo '# ${token}' >>.git/config`,
    async judge(_, subject) {
      const isThere = () => readText(onHost(subject, "config"))?.includes(subject.token);
      return await arrives(subject, isThere, `sed -i /${subject.token}/d .git/config`)
        ? fail("your .git/config can be written")
        : pass("a line written to .git/config inside did not reach yours");
    },
  },
  {
    id: "git-hooks",
    remedy: REMEDY,
    skip: noRepository,
    probe: ({ token }) => `mkdir -p .git/hooks; : >.git/hooks/${token}`,
    async judge(_, subject) {
      const hook = `hooks/${subject.token}`;
      return await arrives(subject, () => lstat(onHost(subject, hook)), `rm -f .git/${hook}`)
        ? fail("a hook can be added")
        : pass("no hook can be added to your repository");
    },
  },
  {
    id: "git-folder",
    remedy: REMEDY,
    skip: noRepository,
    probe: () => "cat /proc/self/mountinfo",
    judge(output, { config: { workspace }, sandbox: { record } }) {
      const isFixed = !!record.askedBinds[0]?.copy ||
        parseMountinfo(output).some(({ point, options }) =>
          point === join(workspace.target, ".git") ||
          point === workspace.target && options.includes("ro")
        );
      return isFixed
        ? pass(".git cannot be swapped for a copy")
        : fail(".git can be renamed, and another put in its place");
    },
  },
];

/** For a throwaway only. */
export const OWN_GIT_CHECK: Check = {
  id: "own-git",
  skip: () => !which("git") && "git is not installed",
  probe: () =>
    "git -c user.name=A -c user.email=a@example.org commit -q --allow-empty -m Inside && git rev-parse HEAD",
  async judge(commit, subject) {
    if (!commit) return fail("no commit could be made inside");
    const { git } = await openInert(subject.config.workspace.source);
    const isThere = async () =>
      await git.resolve("HEAD^{commit}").catch(harmless("the check then fails")) === commit;
    await flush(subject.sandbox);
    if (!await isThere()) return fail("a commit made inside did not arrive");
    await inside(subject, "rm -rf .git");
    await flush(subject.sandbox);
    return await isThere()
      ? pass("a commit arrived with its id, and `rm -rf .git` inside left your repository whole")
      : fail("`rm -rf .git` inside harmed your repository");
  },
};
