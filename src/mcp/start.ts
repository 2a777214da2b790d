/** Starts a sandbox's servers, side by side. */

import { UsageError } from "../../lib/errors.ts";
import { freshVariables } from "../sandbox/variables.ts";
import { flush } from "../workspace/sync/flush.ts";
import { hasMirrors } from "../workspace/copy/slices.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { jobOf } from "../lifecycle/command.ts";
import { poolOf } from "../inside/jobs.ts";
import type { Sink } from "../inside/job.ts";
import type { StartRequest } from "../sandbox/start_request.ts";
import type { Session } from "../sessions/session.ts";
import { builtInTools } from "./built_in.ts";
import { type Override, resolveVariables, type Servers, withOverrides } from "./declared.ts";
import { Toolbox } from "./toolbox.ts";
import { Upstream } from "./upstream.ts";
import { toSettings } from "../config/resolve/merge.ts";

const MAX_SERVERS = 64;

/** The servers end when `stack` is disposed. One that fails to start is fatal. */
export async function startTools(
  sandbox: Sandbox,
  request: StartRequest,
  { servers, overrides }: { servers: Servers; overrides: readonly Override[] },
  session: Session,
  stack: AsyncDisposableStack,
): Promise<Toolbox> {
  const [{ host }, { config }] = [sandbox.slot, request.resolved];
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
  const declared: Servers = names.length ? servers : { workspace: { env: {} } };
  const commands = Object.entries(withOverrides(declared, overrides)).map(([name, server]) => {
    const own = resolveVariables(name, server.env, config, host);
    const variables = { ...usual.variables, ...own };
    return { name, server, own, argv: server.command ?? [], enter: usual.enter, variables };
  });
  if (!names.length) return new Toolbox([builtInTools(sandbox, config, commands[0]!)], sync);

  const starts = [];
  for (const { name, server, own, ...command } of commands) {
    const argv = server.image ?? server.container
      ? await (await import("./images.ts")).prepareServer(request, sandbox, name, server, own)
      : command.argv;
    // A server keeps its worker for good, so the supervisor's would only add a hop to each call.
    starts.push(
      Array.isArray(argv)
        ? (sink: Sink) => poolOf(sandbox).start(jobOf(sandbox, { ...command, argv }), sink)
        : argv,
    );
  }
  const logs = names.map((name) => session.serverLog(name));
  const usualSeconds = toSettings(request.resolved.merged)["mcp-call-timeout-secs"];
  const upstreams = starts.map((start, index) => {
    const seconds = servers[names[index]!]!["call-timeout-secs"] ?? usualSeconds;
    return new Upstream(names[index]!, start, logs[index]!, seconds);
  });
  stack.defer(async () => void await Promise.all(upstreams.map((it) => it[Symbol.asyncDispose]())));
  await Promise.all(upstreams.map((upstream) => upstream.connect()));
  return new Toolbox(upstreams, sync);
}
