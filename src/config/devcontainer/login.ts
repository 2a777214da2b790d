/** `userEnvProbe`: the variables that the user's shell sets in the image. */

import type { ImageFacts, LoginShell, LoginVariables } from "../read/image_facts.ts";
import type { Settings } from "../schema/sandbox.ts";
import type { Metadata } from "./document.ts";
import type { Envs } from "./envs.ts";
import { VARIABLE_NAME } from "./translation.ts";

const FLAGS = new Map([
  ["loginInteractiveShell", "-lic"],
  ["loginShell", "-lc"],
  ["interactiveShell", "-ic"],
]);

/** These describe that one shell or its terminal, or are set for each command anyway. */
const OF_THE_SHELL =
  /^(_|PWD|OLDPWD|SHLVL|PS\d|PROMPT_COMMAND|HOME|USER|LOGNAME|HOSTNAME|TERM|LS_COLORS|GPG_TTY)$/;

/** Nothing if there is none to ask. */
export function loginShell(
  entries: readonly Metadata[],
  { user, account }: Pick<Settings, "user" | "account">,
  image?: ImageFacts,
): LoginShell | undefined {
  const flags = FLAGS.get(
    entries.map((it) => it.userEnvProbe).findLast(Boolean) ?? "loginInteractiveShell",
  );
  const name = user === "root" ? "root" : account?.name;
  const row = image?.passwd.split("\n").map((it) => it.split(":")).find(([first]) =>
    first === name
  );
  return flags && row ? { user: row[0]!, shell: row[6] || "/bin/sh", flags } : undefined;
}

/** Around the PATH that a command has, since /etc/profile may drop what the image put there. */
function extendedPath({ env: { PATH = "" }, pathBefore }: LoginVariables): string {
  const [now, before] = [PATH.split(":"), pathBefore.split(":")];
  const first = now.findIndex((it) => before.includes(it));
  const added = (folders: string[]) => folders.filter((it) => it && !before.includes(it));
  const at = first < 0 ? now.length : first;
  return [...added(now.slice(0, at)), "$PATH", ...added(now.slice(at))].join(":");
}

export function loginEnvs(login?: LoginVariables): Envs {
  const values = Object.entries({ ...login?.env, ...login && { PATH: extendedPath(login) } });
  return Object.fromEntries(
    values.filter(([name, value]) =>
      VARIABLE_NAME.test(name) && !OF_THE_SHELL.test(name) && value !== "$PATH" &&
      !value.includes("${")
    ).map(([name, value]) => [name, { value, "override-on-enter": true }]),
  );
}
