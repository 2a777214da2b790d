/** Starts a sandbox's servers, side by side. */

import { UsageError } from "../../lib/errors.ts";
import type { Config } from "../config/model.ts";
import { freshVariables } from "../sandbox/environment.ts";
import { flush, hasMirrors } from "../sandbox/flush.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { startCommand } from "../sandbox/command.ts";
import type { Session } from "../sessions/session.ts";
import { builtInTools } from "./built_in.ts";
import { type Override, resolveVariables, type Servers, withOverrides } from "./declared.ts";
import { Toolbox } from "./toolbox.ts";
import { Upstream } from "./upstream.ts";

const MAX_SERVERS = 64;

/** The servers end when `stack` is disposed. One that fails to start is fatal. */
export async function startTools(
  sandbox: Sandbox,
  config: Config,
  { servers, overrides }: { servers: Servers; overrides: readonly Override[] },
  session: Session,
  stack: AsyncDisposableStack,
): Promise<Toolbox> {
  const { host } = sandbox.slot;
  const usual = { variables: freshVariables(config, host), enter: config.commands.enter };
  const sync = hasMirrors(sandbox) ? () => flush(sandbox) : undefined;
  const names = Object.keys(servers);
  if (names.length > MAX_SERVERS) {
    throw new UsageError(`there are more MCP servers than the limit of ${MAX_SERVERS}`);
  }
  const known = names.length ? names : ["workspace"];
  const stray = overrides.find(({ server }) => server && !known.includes(server));
  if (stray) {
    throw new UsageError(`--env: there is no server ${stray.server}; there is ${known.join(", ")}`);
  }
  const declared = names.length ? servers : { workspace: { command: [], env: {} } };
  const commands = Object.entries(withOverrides(declared, overrides)).map(([name, server]) => ({
    name,
    argv: server.command,
    enter: usual.enter,
    variables: { ...usual.variables, ...resolveVariables(name, server.env, config, host) },
  }));
  if (!names.length) return new Toolbox([builtInTools(sandbox, commands[0]!)], sync);

  const logs = names.map((name) => session.serverLog(name));
  const upstreams = commands.map((command, index) =>
    new Upstream(command.name, startCommand(sandbox, command, "piped"), logs[index]!)
  );
  stack.defer(async () => void await Promise.all(upstreams.map((it) => it[Symbol.asyncDispose]())));
  await Promise.all(upstreams.map((upstream) => upstream.connect()));
  return new Toolbox(upstreams, sync);
}
