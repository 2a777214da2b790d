/** Where the broker's keys come from: this terminal's variables and settings, or commands. */

import { Failure } from "../../../lib/errors.ts";
import { sha256 } from "../../../lib/hash.ts";
import type { Config } from "../../config/model.ts";
import type { Host } from "../../host/user.ts";
import { needsKey } from "./planned.ts";
import { isKey } from "../gateway/protocol.ts";

export type Keys = Record<string, string>;

export async function hashesOf(keys: Keys): Promise<Record<string, string>> {
  return Object.fromEntries(
    await Promise.all(Object.entries(keys).map(async ([name, key]) => [name, await sha256(key)])),
  );
}

/** The keys in this terminal's variables. It may lack those that are `held`. */
export function variableKeys({ secrets }: Config, { env }: Host, held: readonly string[]): Keys {
  return Object.fromEntries(
    Object.entries(secrets).filter(([, it]) => needsKey(it) && !it.command).flatMap(
      ([name, secret]) => {
        if (secret.isFound) return secret.value ? [[name, secret.value()]] : [];
        const value = env[name]?.trim();
        if (value && isKey(value)) return [[name, value]];
        if (!value && held.includes(name)) return [];
        throw new Failure(
          `[secrets.${name}] needs the variable ${name}, ${
            value ? "which must be plain ASCII on one line" : "which is not set"
          }`,
          "Set it on the host.",
        );
      },
    ),
  );
}

/** A start needs its keys more than once, and a password manager should ask only once. */
const printed = new WeakMap<Config, Keys>();

/**
 * The keys to give the supervisor, for a config that is approved. A command is run if the supervisor
 * lacks its key, or with `refresh`.
 */
export async function keysFor(
  config: Config,
  host: Host,
  inSupervisor: readonly { name: string; command?: string[] }[],
  refresh = false,
): Promise<Keys> {
  // A key that came from another command, or from none, is another key.
  const held = inSupervisor.filter(({ name, command }) =>
    JSON.stringify(command) === JSON.stringify(config.secrets[name]?.command)
  ).map(({ name }) => name);
  const keys = variableKeys(config, host, held);
  const known = printed.get(config) ?? {};
  printed.set(config, known);
  for (const [name, { command }] of Object.entries(config.secrets)) {
    if (!command || Object.hasOwn(known, name) || held.includes(name) && !refresh) continue;
    const { agentFolders, keyFromCommand } = await import("./key_command.ts");
    known[name] = await keyFromCommand(name, command, host, agentFolders(config, host));
  }
  return { ...keys, ...known };
}
