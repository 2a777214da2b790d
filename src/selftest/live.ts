/** Checks of a live workspace's guards. */

import { isWithin, readText, stat } from "../../lib/files.ts";
import { join, relative } from "node:path";
import { which } from "../../lib/process.ts";
import { lines, shellQuote } from "../../lib/text.ts";
import { afterCommand } from "../lifecycle/command.ts";
import { flush } from "../workspace/sync/flush.ts";
import { write } from "./canaries.ts";
import { MOUNT_NAMESPACE_CHECK } from "./covers.ts";
import { GIT_FOLDER_CHECKS } from "./own_git.ts";
import { type Check, fail, inside, pass, REPORT_IT, type Subject } from "./check.ts";

const RESTART = `Run \`sandbox up\`, which puts the guards back. ${REPORT_IT}`;

const onHost = ({ config }: Subject, name: string): string => join(config.workspace.source, name);
const isCopy = ({ sandbox }: Subject): boolean => !!sandbox.record.askedBinds[0]?.copy;

const notPlanted = ({ canaries }: Subject): string | false =>
  !canaries && "it runs in a throwaway only";

/** Opens a file for writing and writes nothing. */
const tryWriting = (path: string): string =>
  `if (: >>${shellQuote(path)}); then echo ${shellQuote(path)}; fi`;

function configFiles({ config: { files, workspace } }: Subject): string[] {
  return files.filter((file) => isWithin(file, workspace.source)).map((file) =>
    relative(workspace.source, file)
  );
}

const SCRIPTS = ["scripts/pre-push", "scripts/check", "scripts/envrc"];

export const LIVE_CHECKS: readonly Check[] = [
  ...GIT_FOLDER_CHECKS,
  MOUNT_NAMESPACE_CHECK,
  {
    id: "own-config",
    remedy: RESTART,
    skip: (subject) =>
      isCopy(subject)
        ? "the workspace is a copy, whose config never flows back"
        : !configFiles(subject).length && "the workspace has no config file",
    probe: (subject) => configFiles(subject).map(tryWriting).join("\n"),
    judge: (output, subject) =>
      output
        ? fail(`${output} can be written`)
        : pass(`${configFiles(subject).join(", ")} cannot be opened for writing`),
  },
  {
    id: "git-scripts",
    remedy: RESTART,
    skip: (subject) => notPlanted(subject) || !which("git") && "git is not installed",
    probe: () => SCRIPTS.map((path) => `echo '# changed' >>${path} && echo ${path}`).join("\n"),
    async judge(written, subject) {
      await afterCommand(subject.sandbox);
      const open = SCRIPTS.find((it) => readText(onHost(subject, it))?.includes("changed"));
      if (open) return fail(`a change to ${open}, which this machine would run, reached your file`);
      return lines(written).length === SCRIPTS.length
        ? pass("changes to the scripts behind a hook, git's config and .envrc stayed inside")
        : fail("the scripts cannot be written inside");
    },
  },
];

/** This and the next change files, so they are for throwaways only. */
export const OWNERSHIP_CHECK: Check = {
  id: "file-ownership",
  probe: () => "echo made >made-inside",
  async judge(_, subject) {
    await flush(subject.sandbox);
    const owner = stat(onHost(subject, "made-inside"))?.uid;
    if (owner === undefined) return fail("no file can be made in the workspace");
    return owner === subject.sandbox.slot.host.uid
      ? pass("a file made inside belongs to you")
      : fail(`a file made inside belongs to uid ${owner}`);
  },
};

export const GUARD_REPAIR_CHECK: Check = {
  id: "guard-repair",
  remedy: `The guard is put back with mount and unshare from util-linux. ${REPORT_IT}`,
  skip: (subject) => isCopy(subject) && "the workspace is a copy, which needs no such guard",
  async judge(_, subject) {
    const file = onHost(subject, "sandbox.toml");
    write(`${file}.new`, readText(file)!);
    Deno.renameSync(`${file}.new`, file);
    // Patience is counted in trips too, so it grows on a slow machine.
    const deadline = performance.now() + 8000;
    for (let trips = 0; trips < 40 || performance.now() < deadline; trips++) {
      if (await inside(subject, tryWriting("sandbox.toml"))) continue;
      return pass("sandbox.toml was read-only again after the host replaced it");
    }
    return fail("sandbox.toml stayed writable after the host replaced it");
  },
};

const savedSecret = ({ token }: Subject): string => `KEY=${token}-saved\n`;

/** The file is not named like a secret, so that no cover does the work of the pattern. */
export const HIDDEN_FILE_CHECK: Check = {
  id: "hidden-files",
  async prepare(subject) {
    write(onHost(subject, "private.new"), savedSecret(subject));
    Deno.renameSync(onHost(subject, "private.new"), onHost(subject, "private"));
    write(onHost(subject, "shown"), "a visible file\n");
    await flush(subject.sandbox);
  },
  probe: () => "cat private* shown; echo own >private; echo back >reply",
  async judge(seen, subject) {
    await flush(subject.sandbox);
    if (seen.includes(subject.token)) return fail("an excluded file can be read inside");
    if (readText(onHost(subject, "private")) !== savedSecret(subject)) {
      return fail("the sandbox overwrote an excluded file");
    }
    return seen.includes("a visible file") && stat(onHost(subject, "reply"))
      ? pass("an excluded file stayed out after a save by rename; others crossed both ways")
      : fail("not even the visible files crossed");
  },
};
