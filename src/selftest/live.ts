/** Checks of a live workspace's guards. */

import { isWithin, readText, stat } from "../../lib/files.ts";
import { parseMountinfo } from "../../lib/mountinfo.ts";
import { join, relative } from "../../lib/path.ts";
import { shellQuote } from "../../lib/text.ts";
import { waitFor } from "../../lib/time.ts";
import { flush } from "../sandbox/flush.ts";
import { write } from "./canaries.ts";
import { type Check, fail, inside, pass, REPORT_IT, type Subject } from "./check.ts";

const RESTART = `Run \`sandbox up\`, which puts the guards back. ${REPORT_IT}`;

const onHost = ({ config }: Subject, name: string): string => join(config.workspace.source, name);
const noRepository = (subject: Subject): string | false =>
  (!stat(onHost(subject, ".git"))?.isDirectory ||
    subject.sandbox.record.askedBinds[0]?.copy?.showsGit === false) &&
  "the workspace has no .git folder";

/** Opens a file for writing and writes nothing. */
const tryWriting = (path: string): string =>
  `if (: >>${shellQuote(path)}); then echo ${shellQuote(path)}; fi`;

function configFiles({ config: { files, workspace } }: Subject): string[] {
  return files.filter((file) => isWithin(file, workspace.source)).map((file) =>
    relative(workspace.source, file)
  );
}

export const LIVE_CHECKS: readonly Check[] = [
  {
    id: "git-config",
    remedy: RESTART,
    skip: noRepository,
    probe: () => tryWriting(".git/config"),
    judge: (output) =>
      output
        ? fail(".git/config can be written")
        : pass(".git/config cannot be opened for writing"),
  },
  {
    id: "git-hooks",
    remedy: RESTART,
    skip: noRepository,
    probe: ({ token }) => `${tryWriting(`.git/hooks/${token}`)}; rm -f .git/hooks/${token}`,
    judge: (output) => output ? fail("a hook can be added") : pass("no hook can be added"),
  },
  {
    id: "git-folder",
    remedy: RESTART,
    skip: noRepository,
    probe: () => "cat /proc/self/mountinfo",
    judge(output, { config: { workspace } }) {
      const isFixed = parseMountinfo(output).some(({ point, options }) =>
        point === join(workspace.target, ".git") ||
        point === workspace.target && options.includes("ro")
      );
      return isFixed
        ? pass(".git cannot be swapped for a copy")
        : fail(".git can be renamed, and another put in its place");
    },
  },
  {
    id: "own-config",
    remedy: RESTART,
    skip: (subject) =>
      subject.config.workspace.exclude.length
        ? "the workspace is a copy, whose config never flows back"
        : !configFiles(subject).length && "the workspace has no config file",
    probe: (subject) => configFiles(subject).map(tryWriting).join("\n"),
    judge: (output, subject) =>
      output
        ? fail(`${output} can be written`)
        : pass(`${configFiles(subject).join(", ")} cannot be opened for writing`),
  },
];

/** This and the next change files, so they are for throwaways only. */
export const OWNERSHIP_CHECK: Check = {
  id: "file-ownership",
  remedy: REPORT_IT,
  probe: () => "echo made >made-inside",
  judge(_, subject) {
    const owner = stat(onHost(subject, "made-inside"))?.uid;
    return owner === subject.sandbox.slot.host.uid
      ? pass("a file made inside belongs to you")
      : fail(
        owner === undefined
          ? "no file can be made in the workspace"
          : `a file made inside belongs to uid ${owner}`,
      );
  },
};

export const GUARD_REPAIR_CHECK: Check = {
  id: "guard-repair",
  remedy: `The guard is put back with mount and unshare from util-linux. ${REPORT_IT}`,
  async judge(_, subject) {
    write(onHost(subject, ".git/config.new"), "[core]\n");
    Deno.renameSync(onHost(subject, ".git/config.new"), onHost(subject, ".git/config"));
    const isBack = await waitFor(
      async () => !(await inside(subject, tryWriting(".git/config"))),
      8000,
    );
    return isBack
      ? pass(".git/config was read-only again after the host replaced it")
      : fail(".git/config stayed writable after the host replaced it");
  },
};

const savedSecret = ({ token }: Subject): string => `KEY=${token}-saved\n`;

export const HIDDEN_FILE_CHECK: Check = {
  id: "hidden-files",
  remedy: REPORT_IT,
  async prepare(subject) {
    write(onHost(subject, ".env.new"), savedSecret(subject));
    Deno.renameSync(onHost(subject, ".env.new"), onHost(subject, ".env"));
    write(onHost(subject, "shown"), "a visible file\n");
    await flush(subject.sandbox);
  },
  probe: () => "cat .env* shown; echo own >.env; echo back >reply",
  async judge(seen, subject) {
    await flush(subject.sandbox);
    if (seen.includes(subject.token)) return fail("an excluded file can be read inside");
    if (readText(onHost(subject, ".env")) !== savedSecret(subject)) {
      return fail("the sandbox overwrote an excluded file");
    }
    return seen.includes("a visible file") && stat(onHost(subject, "reply"))
      ? pass("an excluded file stayed out after a save by rename; others crossed both ways")
      : fail("not even the visible files crossed");
  },
};
