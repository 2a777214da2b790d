/** The text that `init` writes. */

import { tomlValue } from "../write/export.ts";
import type { Detected } from "./detect.ts";

export interface Answers {
  image: "host" | "recipe";
  languages: Detected[];
  packages: string[];
  mode: "live" | "snapshot";
}

function recipe({ languages, packages }: Answers): string[] {
  return [
    ...languages.flatMap(({ name, version, manager }) => [
      `[languages.${name}]`,
      `version = ${tomlValue(version)}${
        name === "java" ? '  # or "corretto-21", "zulu-21", "graalvm-21"' : ""
      }`,
      `manager = ${tomlValue(manager)}`,
    ]),
    ...packages.length || !languages.length ? ["[os]", `packages = ${tomlValue(packages)}`] : [],
  ];
}

function imageLines(answers: Answers): string[] {
  if (answers.image === "recipe") {
    return ["# The image is built from this recipe, on Ubuntu 24.04.", ...recipe(answers)];
  }
  const host = [
    '# "host" is your own /usr, read-only. An image reference works here too.',
    'image = "host"',
  ];
  if (!answers.languages.length) return host;
  return [
    ...host,
    "",
    "# To build an image for this project, remove that line and uncomment these:",
    ...recipe(answers).map((line) => `# ${line}`),
  ];
}

export function starterToml(answers: Answers, schemaUrl: string): string {
  return [
    `#:schema ${schemaUrl}`,
    "schema-version = 1",
    "",
    ...imageLines(answers),
    "",
    "[workspace]",
    "# live: the agent edits your files. snapshot: it works on a copy, and its commits come back.",
    `mode = "${answers.mode}"`,
    "# Files that look like secrets, such as .env, are hidden. To give the agent the real one:",
    '# reveal = [".env.test"]',
    "",
    "[network]",
    "# The internet is open; your LAN and this machine are closed. To open a port of either:",
    '# lan-access = ["tcp://${sandbox:HOST_IP}:5432"]',
    "# To reach a server in the sandbox from this machine:",
    '# ports = ["3000"]',
    "",
  ].join("\n");
}
