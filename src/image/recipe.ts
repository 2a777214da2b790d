/** Turns a recipe into a Dockerfile. The recipe's own words are only ever arguments. */

import { type Language, LANGUAGE_NAMES, LANGUAGES } from "../config/tables/languages.ts";
import type { Recipe } from "../config/model.ts";

const MISE_VERSION = "2026.9.15";
const MISE_X64_SHA512 =
  "06eb4f146cb3b4dd1193f1ce1ef1ee7fe5bcd0292f4110236c3587be11897373e72f77b62a10986483b28f1f303e486bf5525affbb09657a71b6de492e3b1f69";

const BASELINE = ["ca-certificates", "curl", "git"];

const INSTALL_PACKAGES = "apt-get update; " +
  'DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "$@"; ' +
  "rm -rf /var/lib/apt/lists/*";

/** On x64 it comes from npm, whose mirrors companies already have, against a pinned digest. */
const INSTALL_MISE = `mkdir -p /opt/mise; chmod 777 /opt/mise
if command -v mise; then exit; fi
if [ "$(uname -m)" = x86_64 ]; then
  registry=\${NPM_CONFIG_REGISTRY:-https://registry.npmjs.org}
  curl -fsSL -o /tmp/mise.tgz "\${registry%/}/@jdxcode/mise-linux-x64/-/mise-linux-x64-$1.tgz"
  echo "$2  /tmp/mise.tgz" | sha512sum --check --quiet
  tar -xzf /tmp/mise.tgz -C /usr/local/bin --no-same-owner --strip-components=2 package/bin/mise
  rm /tmp/mise.tgz
else
  curl -fsSL -o /usr/local/bin/mise \\
    "https://github.com/jdx/mise/releases/download/v$1/mise-v$1-linux-arm64"
fi
chmod 755 /usr/local/bin/mise`;

/** Writable, so that the agent can add runtimes. They go to its own container's layer. */
const INSTALL_TOOLS =
  'for tool in "$@"; do mise use --global "$tool"; done; chmod -R a+rwX /opt/mise';

/** Arguments: pairs of a package and its command. Their node stays off the project's PATH. */
const INSTALL_AGENTS = `mise install node@22
bin=$(mise where node@22)/bin
while [ $# -gt 0 ]; do
  PATH=$bin:$PATH npm install --global --prefix /opt/agents --cache /tmp/npm --no-fund --no-audit "$1"
  program=$(readlink -e "/opt/agents/bin/$2")
  [ "$(head -c 2 "$program")" != '#!' ] || program="$bin/node $program"
  printf '#!/bin/sh\\nexec %s "$@"\\n' "$program" >"/usr/local/bin/$2"
  chmod 755 "/usr/local/bin/$2"
  shift 2
done
rm -rf /tmp/npm; find /opt/mise ! -type l ! -perm -o=w -exec chmod a+rwX {} +`;

const MISE_ENV = [
  "MISE_DATA_DIR=/opt/mise",
  "MISE_GLOBAL_CONFIG_FILE=/opt/mise/config.toml",
  "MISE_RUSTUP_HOME=/opt/mise/rustup",
  "MISE_CARGO_HOME=/opt/mise/cargo",
  "MISE_YES=1",
  "PATH=/opt/mise/shims:${PATH:-/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin}",
];

export function runStep(script: string, args: readonly string[]): string {
  return `RUN ${JSON.stringify(["/bin/sh", "-ec", script, "sh", ...args])}`;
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
