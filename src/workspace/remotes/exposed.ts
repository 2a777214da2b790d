/**
 * Git on the host runs the user's credential helper and ssh whenever the agent fetches. So none of
 * them, nor what tells git or ssh of them, may lie where an agent can write. What they go on to run
 * by themselves is not followed.
 */

import { Failure } from "../../../lib/errors.ts";
import { smallText } from "../../../lib/files.ts";
import { glob } from "../../../lib/glob.ts";
import { join } from "node:path";
import type { AgentFolders } from "../../host/agent_folders.ts";
import { programsIn } from "../paths/programs.ts";

const MAX_SSH_FILES = 100;

/** The keywords of ssh_config that name a program, a library or another config file. */
const SSH_RUNS =
  /^[ \t]*(include|match|(?:proxy|local|knownhosts)command|\w+provider|smartcarddevice|xauthlocation)[ \t=]+(.*)/gim;

/** `what` names the setting, and never gives its value: the message goes to the agent. */
export function refuseExposed(what: string): never {
  throw new Failure(
    `${what} leads to a file that a sandbox can write, so git on the host will not use it`,
    "The user can move that file out of their projects and writable mounts.",
  );
}

/** `folder` is where it would run. */
export function checkCommand(
  writable: AgentFolders,
  what: string,
  line: string,
  folder: string,
): void {
  const programs = programsIn(
    { scope: "", key: "command", value: `!${line}` },
    folder,
    writable.home,
  );
  if (writable.isNamedIn(line) || programs.some((it) => writable.has(it))) refuseExposed(what);
}

/** As where the project is the user's dotfiles. */
export function checkSshConfig(writable: AgentFolders, folder: string): void {
  const own = join(writable.home, ".ssh");
  const files = new Set([join(own, "config")]);
  for (const file of files) {
    if (writable.has(file)) refuseExposed("ssh's config");
    if (files.size > MAX_SSH_FILES) {
      throw new Failure(`ssh has more than ${MAX_SSH_FILES} config files`);
    }
    for (const [, keyword = "", rest = ""] of smallText(file).matchAll(SSH_RUNS)) {
      checkCommand(writable, `${keyword} in ssh's config`, rest, folder);
      if (keyword.toLowerCase() !== "include") continue;
      for (const word of rest.match(/"[^"]*"|\S+/g) ?? []) {
        const pattern = word.replaceAll('"', "").replace(/^~(?=\/)/, () => writable.home);
        // The pattern too, since the agent could yet make a file that it matches.
        files.add(pattern.startsWith("/") ? pattern : `${own}/${pattern}`);
        glob(own, pattern).forEach((it) => files.add(it));
      }
    }
  }
}
