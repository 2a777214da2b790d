/** Which servers there are: the image's, then the config's, then what `--env` says. */

import { decodeText } from "../../lib/decode.ts";
import { UsageError } from "../../lib/errors.ts";
import type { Config } from "../config/model.ts";
import { ConfigError } from "../config/problems/problem.ts";
import { validate } from "../config/read/validate.ts";
import { upperCaseReference } from "../config/schema/variables.ts";
import type { Host } from "../host/user.ts";
import { standIn } from "../config/tables/names.ts";
import type { Variables } from "../sandbox/variables.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { inside } from "../inside/runner.ts";

export const IMAGE_FILE = "/etc/outrig/container.toml";

export type Servers = Config["mcp"];

export type Server = Servers[string];

export interface Override {
  /** Unset for all servers. */
  server?: string;
  key: string;
  value: string;
}

export function parseOverride(text: string): Override {
  const [, server, key, value] = /^(?:([a-zA-Z][\w-]*):)?([A-Za-z_]\w*)=(.*)$/s.exec(text) ?? [];
  if (key) return { server, key, value: value! };
  throw new UsageError("--env takes KEY=VALUE, or SERVER:KEY=VALUE");
}

/** Those that the config does not replace. */
export async function imageServers(sandbox: Sandbox, config: Config): Promise<Servers> {
  if (config.image.kind === "host") return {};
  const script = '[ ! -e "$1" ] || cat "$1"';
  const { bytes } = await inside(sandbox).run(script, [IMAGE_FILE], { timeoutMs: 60_000 });
  const source = { file: `${IMAGE_FILE} in the image`, text: decodeText(bytes) };
  const { settings, problems } = await validate(source, "outrig-image");
  if (problems.length) throw new ConfigError(problems);
  return Object.fromEntries(
    Object.entries(settings.mcp ?? {}).filter(([name]) => !Object.hasOwn(config.mcp, name)),
  );
}

/** One for a server beats one for all, in whatever order they were given. */
export function withOverrides(servers: Servers, overrides: readonly Override[]): Servers {
  const given = (server?: string) =>
    Object.fromEntries(
      overrides.filter((it) => it.server === server).map(({ key, value }) => [key, value]),
    );
  return Object.fromEntries(
    Object.entries(servers).map(([name, server]) => [name, {
      ...server,
      env: { ...server.env, ...given(), ...given(name) },
    }]),
  );
}

/** A key under `[secrets]` stays out: a server gets the same stand-in as any other program. */
export function resolveVariables(
  server: string,
  env: Variables,
  { secrets }: Config,
  host: Host,
): Variables {
  return Object.fromEntries(
    Object.entries(env).map(([key, text]) => {
      const name = upperCaseReference(text);
      const value = !name ? text : Object.hasOwn(secrets, name) ? standIn(name) : host.env[name];
      if (value !== undefined) return [key, value];
      throw new UsageError(
        `the MCP server ${server} takes ${key} from the variable ${name}, which is not set`,
        "Set it on the host.",
      );
    }),
  );
}
