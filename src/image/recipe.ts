/** Turns a recipe into a Dockerfile. The recipe's own words are only ever arguments. */

import { type Language, LANGUAGE_NAMES, LANGUAGES } from "../config/tables/languages.ts";
import type { Recipe } from "../config/model.ts";
import INSTALL_AGENTS from "./install_agents.sh" with { type: "text" };
import INSTALL_MISE from "./install_mise.sh" with { type: "text" };

const MISE_VERSION = "2026.9.15";
const MISE_X64_SHA512 =
  "06eb4f146cb3b4dd1193f1ce1ef1ee7fe5bcd0292f4110236c3587be11897373e72f77b62a10986483b28f1f303e486bf5525affbb09657a71b6de492e3b1f69";

const BASELINE = ["ca-certificates", "curl", "git"];

const INSTALL_PACKAGES = "apt-get update; " +
  'DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "$@"; ' +
  "rm -rf /var/lib/apt/lists/*";

/** Writable, so that the agent can add runtimes. They go to its own container's layer. */
const INSTALL_TOOLS =
  'for tool in "$@"; do mise use --global "$tool"; done; chmod -R a+rwX /opt/mise';

const MISE_ENV = [
  "MISE_DATA_DIR=/opt/mise",
  "MISE_GLOBAL_CONFIG_FILE=/opt/mise/config.toml",
  "MISE_RUSTUP_HOME=/opt/mise/rustup",
  "MISE_CARGO_HOME=/opt/mise/cargo",
  "MISE_YES=1",
  "PATH=/opt/mise/shims:${PATH:-/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin}",
];

/** Without the script's comments: its text is hashed, and a new hash rebuilds every user's image. */
export function runStep(script: string, args: readonly string[]): string {
  const code = script.replace(/^ *#.*\n/gm, "").trimEnd();
  return `RUN ${JSON.stringify(["/bin/sh", "-ec", code, "sh", ...args])}`;
}

export function aptDockerfile(base: string, packages: readonly string[]): string {
  return `FROM ${base}\nUSER root\n${runStep(INSTALL_PACKAGES, [...new Set(packages)].sort())}\n`;
}

export function recipeDockerfile({ base, packages, languages, tools: agents }: Recipe): string {
  const chosen = LANGUAGE_NAMES.flatMap((name) =>
    languages[name] ? [{ name, ...languages[name], ...LANGUAGES[name] as Language }] : []
  );
  const tools = [
    ...chosen.map(({ name, version }) => `${name}@${version}`),
    ...chosen.filter(({ manager, bundled }) => manager !== bundled).map(({ manager }) => manager),
  ];
  return aptDockerfile(base, [...BASELINE, ...chosen.flatMap((it) => it.packages), ...packages]) + [
    runStep(INSTALL_MISE, [MISE_VERSION, MISE_X64_SHA512]),
    `ENV ${MISE_ENV.join(" ")}`,
    ...tools.length ? [runStep(INSTALL_TOOLS, tools)] : [],
    ...agents.length
      ? [runStep(INSTALL_AGENTS, agents.flatMap((it) => [it.package, it.name]))]
      : [],
    "",
  ].join("\n");
}
