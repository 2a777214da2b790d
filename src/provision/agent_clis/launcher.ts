/** The script that stands in front of a CLI on the sandbox's PATH, and fits it to a container. */

import { joinScripts, shellCall } from "../../../lib/shell_text.ts";
import { shellQuote } from "../../../lib/text.ts";
import type { Tool } from "../../config/model.ts";
import { notInstalled } from "./installation.ts";
import { LOGINS } from "../../network/keys/login.ts";
import { LAUNCHERS } from "../../config/tables/tool_places.ts";
import launcher from "./launcher.sh" with { type: "text" };

interface LauncherOptions {
  /** Without one, it runs the image's own. */
  command?: readonly string[];
  /** The workspace's path. */
  project?: string;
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

/** Other agents' stand-ins are taken away, so that this one uses the account that it would outside. */
function accountLines({ name, providers, switches = [], account, isDescribed }: Tool): string[] {
  const { variables, refusal, loginFile = "" } = account;
  const keys = providers.flatMap((it) => it.keys);
  const theirs = [...keys, ...isDescribed ? [] : providers.map((it) => it.baseUrl)];
  const isOfAccount = ([variable, value]: string[]) =>
    /URL$|^CLAUDE_CODE_(USE|SKIP)_/.test(variable!) || value!.includes("stand-in-for-");
  const { own = [], plain = [] } = Object.groupBy(
    Object.entries(variables),
    (pair) => isOfAccount(pair) ? "own" : "plain",
  );
  const hasAny = own.length > 0 || loginFile;
  return [
    ...plain.map((pair) => shellCall("set_default", ...pair)),
    `if ! ${shellCall("has_own_key", ...keys, ...switches)}; then`,
    refusal ? shellCall("refuse", `error: ${name} was not started: ${refusal}`) : "",
    shellCall("unset", ...hasAny ? theirs : keys, "__key"),
    ...own.map(([variable, value]) => shellCall("export", `${variable}=${value}`)),
    `login=${shellQuote(loginFile)}`,
    "fi",
  ];
}

export function launcherScript(tool: Tool, options: LauncherOptions): string {
  const { name, folder, prepare = "" } = tool;
  const facts = options.isOwnFolder && LOGINS[name];
  return [
    "#!/bin/sh",
    joinScripts(launcher),
    shellCall("use_folder", folder?.name ?? "", folder?.variable ?? ""),
    `project=${shellQuote(options.project ?? ".")}`,
    ...accountLines(tool),
    joinScripts(prepare),
    facts ? shellCall("use_login", facts.file, facts.own) : "",
    `${startCall(tool, options)} "$@"\n`,
  ].join("\n");
}
