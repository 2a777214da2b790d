/** The script that stands in front of a CLI on the sandbox's PATH, and fits it to a container. */

import { shellQuote } from "../../../lib/text.ts";
import type { Provider } from "../../config/tables/tools.ts";
import { loginVariable } from "../../config/resolve/tools.ts";
import type { Tool } from "../../config/model.ts";
import { notInstalled } from "./installation.ts";
import { LOGINS } from "../../network/keys/login.ts";
import { LAUNCHERS } from "../../config/tables/tool_places.ts";

export interface Launch {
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

/** Two agents may use two keys of one provider, each of which has a URL of its own. */
function choosing({ keys, baseUrl, usual }: Provider): string {
  const branches = keys.map((name) =>
    `[ "$${name}" ]; then
  key=\${key:-${name}}; unset ${keys.filter((it) => it !== name).join(" ") || "url"}
  url=\${${name}_URL:-$${baseUrl}}; [ "$url" ] || url=${shellQuote(usual ?? "")}
  export ${baseUrl}="$url"`
  );
  return `if ${branches.join("\nelif ")}\nfi`;
}

/** Sets `login` to the broker's URL, unless the agent has a key, or has been logged in inside. */
function loggingIn(name: string, standIn?: string): string {
  const { file, own } = LOGINS[name]!;
  const path = `"$folder/${file}"`;
  return `if grep -Eqs ${shellQuote(own)} ${path}; then :
elif [ -z "$key" ] && [ "$${loginVariable(name)}_URL" ]; then
  login=$${loginVariable(name)}_URL
  (printf %s ${shellQuote(standIn ?? "{}")} >${path}) 2>/dev/null
elif [ -z "$${loginVariable(name)}_URL" ] && grep -qs stand-in-for- ${path}; then rm -f ${path}
fi`;
}

export function launcherScript(
  tool: Tool,
  { command, variables, login, isOwnFolder, isHostImage }: Launch,
): string {
  const { name, folder, providers, prepare = "" } = tool;
  const usual = `$HOME/${folder?.name ?? ""}`;
  const finish = command
    ? `[ ! -e ${shellQuote(command.at(-1)!)} ] || exec ${command.map(shellQuote).join(" ")} "$@"
echo "${name} has changed on the host. Start it again from there." >&2`
    : `IFS=:
for place in $PATH; do
  [ "$place" = ${LAUNCHERS} ] || [ ! -x "$place/${name}" ] || exec "$place/${name}" "$@"
done
${
      isHostImage
        ? `echo ${shellQuote(`error: ${notInstalled(tool).join("\n")}`)} >&2; exit 125`
        : `echo "This image has no ${name}. Install ${tool.package ?? "it"} in it." >&2`
    }`;
  return [
    "#!/bin/sh",
    "key= login=",
    folder?.variable
      ? `folder=\${${folder.variable}:-${usual}}; export ${folder.variable}="$folder"`
      : `folder=${usual}`,
    '[ -d "$folder" ] || mkdir -p "$folder"',
    ...Object.entries(variables).map(([it, value]) =>
      `[ "$${it}" ] || export ${it}=${shellQuote(value)}`
    ),
    ...providers.map(choosing),
    ...isOwnFolder && LOGINS[name] ? [loggingIn(name, login)] : [],
    prepare,
    finish,
    "exit 127",
    "",
  ].join("\n");
}
