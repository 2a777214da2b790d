/** A command of the user's: the shell that it starts in, and what is put right around it. */

import type { Job } from "../inside/job.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { PROXY_VARIABLES } from "../engine/container.ts";
import { count, shellQuote } from "../../lib/text.ts";
import { traitsOf } from "../engine/traits.ts";
import { carried, CARRIER, type Variables } from "../sandbox/variables.ts";
import { FEATURES } from "./features.ts";
import { isTooLong } from "../../lib/argument_limits.ts";
import type { Argv } from "../../lib/process.ts";
import { Failure } from "../../lib/errors.ts";
import { reclaimFiles } from "../inside/reclaim.ts";
import { joinScripts } from "../../lib/shell_text.ts";
import extendList from "./extend_list.sh" with { type: "text" };

export interface Command {
  argv: Argv;
  variables: Variables;
  /** Shell text that goes in front of the command. */
  enter?: string;
  /** A folder inside. Where it does not exist, the workspace. */
  cwd?: string;
  /** If its program is missing, it ends with 127 and leaves the telling to the caller. */
  isQuietIfMissing?: boolean;
}

/** A list such as PATH may name itself as one of its entries. Any other value stays as it is. */
function exporting(name: string): string {
  const given = `$${CARRIER}${name}`;
  return `case :${given}: in
  *':$${name}:'* | *':\${${name}}:'*) __extend ${name} "${given}" "$${name}"; export ${name}="\${__value#:}" ;;
  *) export ${name}="${given}" ;;
esac; unset ${CARRIER}${name}`;
}

function script(sandbox: Sandbox, command: Command): string {
  const { account, fixedEnv, workspace, engine } = sandbox.record;
  const names = [...new Set([...fixedEnv, ...Object.keys(command.variables)])];
  const folders = [...command.cwd ? [command.cwd] : [], workspace.target];
  const added = FEATURES.map((it) => it.environment?.(sandbox) ?? {});
  return [
    `${folders.map((folder) => `cd ${shellQuote(folder)}`).join(" 2>/dev/null || ")} || exit 125`,
    `unset OLDPWD ${traitsOf(engine).addsProxyVariables ? PROXY_VARIABLES.join(" ") : ""}`,
    `export HOME=${account.home} USER=${account.name} LOGNAME=${account.name}`,
    // As root, Claude Code skips its questions only with this. Otherwise a snapshot is not told.
    ...sandbox.isSnapshot && account.uid !== 0 ? [] : ["export IS_SANDBOX=1"],
    ...added.flatMap(({ defaults = [] }) => defaults),
    joinScripts(extendList),
    ...names.map(exporting),
    ...added.flatMap(({ overrides = [] }) => overrides),
    ...command.isQuietIfMissing && command.enter === undefined
      ? ['command -v -- "$1" >/dev/null || [ -e "$1" ] || exit 127']
      : [],
    // The shell stays as the command's parent here, and must leave Ctrl-C to the command.
    command.enter === undefined
      ? 'exec "$@"'
      : `trap : INT QUIT\n${command.enter} ${command.argv.map(shellQuote).join(" ")}`,
  ].join("\n");
}

/** The caller goes on to run it. */
export function jobOf(sandbox: Sandbox, command: Command): Job {
  const args = command.enter === undefined ? command.argv : [];
  const text = script(sandbox, command);
  if (isTooLong(text)) {
    const names = sandbox.record.fixedEnv.length + Object.keys(command.variables).length;
    throw new Failure(
      `${count(names, "variable")}${
        command.enter ? " and commands.enter with the command" : ""
      } are over the limit for one command`,
      "There is room for about 400 variables, or for 100 KiB of commands.enter.",
    );
  }
  for (const feature of FEATURES) feature.beginCommand?.(sandbox);
  return {
    argv: ["/bin/sh", "-c", text, "sh", ...args],
    env: carried(command.variables),
  };
}

export async function flushFeatures(sandbox: Sandbox, isAfterCommand = false): Promise<void> {
  for (const feature of FEATURES) await feature.flush?.(sandbox, isAfterCommand);
}

/** `since` is when the command began, if that was before this process did. */
export async function afterCommand(
  sandbox: Sandbox,
  since: number = performance.timeOrigin,
): Promise<void> {
  await reclaimFiles(sandbox);
  const flushing = flushFeatures(sandbox, true);
  await Promise.all([
    flushing,
    ...FEATURES.map((it) => it.afterCommand?.(sandbox, since, flushing)),
  ]);
}
