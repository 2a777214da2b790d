/**
 * The variables of a command. Values reach the engine through its client's environment, never its
 * argv, and under a prefix: a config that sets LD_PRELOAD or DOCKER_HOST must not steer the client,
 * nor a PATH the container's own root process. The command's shell gives them their real names.
 */

import { checkVariableSizes } from "../../lib/argument_limits.ts";
import { describeError, UsageError } from "../../lib/errors.ts";
import { lstat } from "../../lib/files.ts";
import type { Config } from "../config/model.ts";
import { readConfigText } from "../config/read/reader.ts";
import { referencedVariable, TERMINAL_VARIABLES } from "../config/schema/variables.ts";
import { timeZone } from "../host/time_zone.ts";
import type { Host } from "../host/user.ts";
import { standIn } from "../config/tables/names.ts";
import { FIRST_BROKER_PORT } from "../config/tables/addresses.ts";

export type Variables = Record<string, string>;

const REGIONAL = [
  "TZ",
  "LANGUAGE",
  ..."ADDRESS IDENTIFICATION MEASUREMENT NAME PAPER TELEPHONE".split(" ").map((it) => `LC_${it}`),
];

export const CARRIER = "_ENV_";

export function carried(variables: Variables): Variables {
  checkVariableSizes(variables);
  return Object.fromEntries(
    Object.entries(variables).map(([name, value]) => [CARRIER + name, value]),
  );
}

/** `NAME=value` lines, with comments, `export` and quotes as dotenv files have them. */
export function parseEnvFile(text: string): Variables {
  const lines = text.split("\n");
  const entries: [string, string][] = [];
  for (let index = 0; index < lines.length; index++) {
    const line = lines[index]!;
    if (/^\s*(#|$)/.test(line)) continue;
    let [, name, rest = ""] = /^\s*(?:export\s+)?([A-Za-z_]\w*)\s*=([^\0]*)$/.exec(line) ?? [];
    if (!name) throw new Error(`line ${index + 1} is not NAME=value`);
    const open = /^\s*(["'])(?!.*(?<!\\)\1)(?!.*\1\s*$)/.exec(rest)?.[1];
    if (open) {
      const closing = new RegExp(`(?<!\\\\)${open}(\\s+#.*|\\s*)$`);
      const last = lines.findIndex((it, at) => at > index && closing.test(it));
      if (last < 0) throw new Error(`the quote on line ${index + 1} is never closed`);
      rest = [rest, ...lines.slice(index + 1, last + 1)].join("\n");
      if (rest.includes("\0")) throw new Error(`the value on line ${index + 1} holds a NUL`);
      index = last;
    }
    const quoted = /^(["'])([^]*)\1(?:\s+#.*)?$/.exec(rest.trim());
    entries.push([name, quoted ? quoted[2]! : rest.replace(/\s#.*/, "").trim()]);
  }
  return Object.fromEntries(entries);
}

function readEnvFile(path: string | undefined): Variables {
  try {
    return path && lstat(path) ? parseEnvFile(readConfigText(path)) : {};
  } catch (error) {
    throw new UsageError(`${path}: ${describeError(error)}`);
  }
}

function configured({ envs }: Config, { env }: Host, onEnter: boolean): Variables {
  return Object.fromEntries(
    Object.entries(envs).filter(([, entry]) => entry["override-on-enter"] === onEnter)
      .map((
        [name, { value }],
      ) => [name, referencedVariable(value) ? env[referencedVariable(value)!] : value])
      .filter(([, value]) => typeof value === "string"),
  );
}

/** Read once, when the container is created. */
export function fixedVariables(config: Config, host: Host): Variables {
  return configured(config, host, false);
}

/** Read anew for each command. */
export function freshVariables(config: Config, host: Host): Variables {
  // A snapshot should not learn where the user is.
  const own = config.workspace.mode === "live" ? { ...host.env, TZ: timeZone(host.env) } : host.env;
  const names = [...TERMINAL_VARIABLES, ...config.workspace.mode === "live" ? REGIONAL : []];
  const terminal = Object.entries(own).filter(([name, value]) => value && names.includes(name));
  const secrets = Object.entries(config.secrets).filter(([, it]) => it.scheme === undefined)
    .flatMap(([name, secret]) => [
      // The app finds the stand-in in the file, as it finds the key there outside.
      ...secret.file && config.workspace.mode === "live" ? [] : [[name, standIn(name)]],
      ...Object.entries(secret.exported ?? {}),
      [
        secret["base-url-env"] ?? `${name}_URL`,
        `http://127.0.0.1:${FIRST_BROKER_PORT + secret.slot}`,
      ],
    ]);
  const defaults = [...terminal, ...Object.entries(readEnvFile(config.envFile))];
  return {
    ...Object.fromEntries(defaults.filter(([name]) => !Object.hasOwn(config.envs, name!))),
    ...configured(config, host, true),
    ...Object.fromEntries(secrets),
  };
}
