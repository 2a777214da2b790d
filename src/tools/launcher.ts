/** The script that stands in front of a CLI on the sandbox's PATH, and fits it to a container. */

import { shellQuote } from "../../lib/text.ts";
import type { ToolName } from "../config/names.ts";
import { TOOLS } from "../config/tools.ts";

export const TOOLS_ROOT = "/opt/tools";
export const LAUNCHERS = `${TOOLS_ROOT}/bin`;

/** Settings are written once, and are the agent's own from then on. */
const PREPARE: Record<ToolName, string> = {
  // Its first-run questions would offer a login though it has one, and ask about the stand-in.
  claude: `export DISABLE_AUTOUPDATER=1
[ -e "$folder/.claude.json" ] || echo '{"hasCompletedOnboarding":true,"customApiKeyResponses":
{"approved":["or-ANTHROPIC_API_KEY"],"rejected":[]}}' >"$folder/.claude.json"`,
  // Its own confinement needs namespaces, which a container may not make. And it takes a key and
  // a base URL from the environment only for a provider that is declared to it.
  codex: `[ -e "$folder/config.toml" ] ||
  printf 'sandbox_mode = "danger-full-access"\\ncheck_for_update_on_startup = false\\n' >"$folder/config.toml"
key=\${CODEX_API_KEY:+CODEX_API_KEY}
[ -z "$OPENAI_API_KEY" ] || key=OPENAI_API_KEY
[ -z "$key" ] || set -- -c 'model_provider="key"' -c "model_providers.key={name=\\"OpenAI\\",\\
env_key=\\"$key\\",base_url=\\"\${OPENAI_BASE_URL:-${TOOLS.codex.baseUrl.usual}}\\"}" "$@"`,
};

/** Without a `command`, it runs the image's own. */
export function launcherScript(name: ToolName, command?: readonly string[]): string {
  const { folder, package: source } = TOOLS[name];
  const finish = command
    ? `[ ! -e ${shellQuote(command.at(-1)!)} ] || exec ${command.map(shellQuote).join(" ")} "$@"
echo "${name} has been upgraded on the host. Stop this container and start it again." >&2`
    : `IFS=:
for place in $PATH; do
  [ "$place" = ${LAUNCHERS} ] || [ ! -x "$place/${name}" ] || exec "$place/${name}" "$@"
done
echo "This image has no ${name}. Install ${source} in it." >&2`;
  return `#!/bin/sh
folder=\${${folder.variable}:-$HOME/${folder.name}}
export ${folder.variable}="$folder"
${PREPARE[name]}
${finish}
exit 127
`;
}
