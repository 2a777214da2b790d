/** The script that stands in front of a CLI on the sandbox's PATH, and fits it to a container. */

import { joinScripts, shellCall } from "../../../lib/shell_text.ts";
import { loginVariable } from "../../config/resolve/tools.ts";
import type { Tool } from "../../config/model.ts";
import { notInstalled } from "./installation.ts";
import { LOGINS } from "../../network/keys/login.ts";
import { LAUNCHERS } from "../../config/tables/tool_places.ts";
import launcher from "./launcher.sh" with { type: "text" };

interface LauncherOptions {
  /** Without one, it runs the image's own. */
  command?: readonly string[];
  /** The host's plain variables. */
  variables: Record<string, string>;
  /** The stand-in for its login's file, if the login is brokered. */
  login?: string;
  /** False if the user has mounted its folder. */
  isOwnFolder: boolean;
  isHostImage: boolean;
}

function startCall(tool: Tool, { command, isHostImage }: LauncherOptions): string {
  const { name } = tool;
  if (command) return shellCall("start_program", name, command.at(-1)!, ...command);
  const ifMissing = isHostImage
    ? ["125", `error: ${notInstalled(tool).join("\n")}`]
    : ["127", `This image has no ${name}. Install ${tool.package ?? "it"} in it.`];
  return shellCall("start_from_path", name, LAUNCHERS, ...ifMissing);
}

export function launcherScript(tool: Tool, options: LauncherOptions): string {
  const { name, folder, providers, prepare = "" } = tool;
  const { variables, login = "{}", isOwnFolder } = options;
  const facts = isOwnFolder && LOGINS[name];
  return [
    "#!/bin/sh",
    joinScripts(launcher),
    shellCall("use_folder", folder?.name ?? "", folder?.variable ?? ""),
    ...Object.entries(variables).map((pair) => shellCall("set_default", ...pair)),
    ...providers.map(({ baseUrl, usual = "", keys }) =>
      shellCall("choose_key", baseUrl, usual, ...keys)
    ),
    facts ? shellCall("use_login", loginVariable(name), facts.file, facts.own, login) : "",
    prepare,
    `${startCall(tool, options)} "$@"\n`,
  ].join("\n");
}
