/** The settings that an organisation has put on this machine. They hold inside too, less their secrets. */

import { ifReadable, list, stat } from "../../../lib/files.ts";
import { join } from "node:path";
import * as toml from "smol-toml";
import { Failure } from "../../../lib/errors.ts";
import { mayHoldSecret } from "./may_hold_secret.ts";
import { parseSettings, type Table } from "./settings.ts";

/** By agent: the folder inside, which is the one on Linux too, and where else the host may have it. */
export const MANAGED_FOLDERS: Record<string, string[] | undefined> = {
  claude: ["/etc/claude-code", "/Library/Application Support/ClaudeCode"],
  codex: ["/etc/codex"],
};

const NAMES =
  /^(managed-(settings|mcp)\.json|CLAUDE\.md|(config|managed_config|requirements)\.toml|managed-settings\.d\/[^.].*\.json)$/;

export function managedFiles(tool: string): { from: string; to: string }[] {
  const folders = MANAGED_FOLDERS[tool] ?? [];
  const namesIn = (folder: string) => (ifReadable(() => list(folder)) ?? []).sort();
  return folders.flatMap((folder) =>
    [
      ...namesIn(folder),
      ...namesIn(join(folder, "managed-settings.d")).map((it) => `managed-settings.d/${it}`),
    ]
      .filter((name) => NAMES.test(name) && ifReadable(() => stat(join(folder, name)))?.isFile)
      .map((name) => ({ from: join(folder, name), to: join(folders[0]!, name) }))
  );
}

/** The account has stood in for these, or they run a program of the host's that prints a credential. */
const CREDENTIAL =
  /^(apiKeyHelper|aws\w+|gcpAuthRefresh|\w*[hH]eadersHelper|model_providers|\w*bearer_token)$/;
const PAIRS = /^(env|headers|http_headers|set)$/;

/** Every rule stays. Only the places that hold values for programs are searched for secrets. */
function withoutSecrets(value: unknown, key = ""): unknown {
  if (Array.isArray(value)) return value.map((it) => withoutSecrets(it));
  if (typeof value !== "object" || !value || value instanceof Date) return value;
  const isSecret = (name: string, inner: unknown) =>
    PAIRS.test(key)
      ? mayHoldSecret({ [name]: inner }) || /BASE_URL$/.test(name) && mayHoldSecret(inner)
      : CREDENTIAL.test(name) || name === "url" && mayHoldSecret(inner) ||
        name === "args" && mayHoldSecret([inner].flat().join(" "));
  return Object.fromEntries(
    Object.entries(value).filter(([name, inner]) => !isSecret(name, inner))
      .map(([name, inner]) => [name, withoutSecrets(inner, name)]),
  );
}

/** The files for the sandbox. A policy that cannot be brought in stops the agent. */
export function managedCopies(tool: string): { path: string; data: string }[] {
  return managedFiles(tool).flatMap(({ from, to: path }) => {
    const text = ifReadable(() => Deno.readTextFileSync(from));
    if (text === undefined || path.endsWith(".md")) return text ? [{ path, data: text }] : [];
    const data = parseSettings(from, text);
    if (!data) throw new Failure(`${from} cannot be read, so its policy would not hold inside`);
    const plain = withoutSecrets(data) as Table;
    return [{ path, data: path.endsWith(".toml") ? toml.stringify(plain) : JSON.stringify(plain) }];
  });
}
