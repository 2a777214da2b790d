import { UsageError } from "../../../lib/errors.ts";
import { isWithin, realPath } from "../../../lib/files.ts";
import { which } from "../../../lib/process.ts";
import { basename, join, relative } from "node:path";
import { lackNotices } from "../../provision/toolchains/lacking.ts";
import { complain } from "../../../lib/report.ts";
import { warnOnce } from "../../sandbox/notices.ts";
import { TRAFFIC_LOG } from "../../network/gateway/protocol.ts";
import { endOf } from "../../network/gateway/traffic.ts";
import { afterCommand, jobOf } from "../../lifecycle/command.ts";
import { runAttached } from "../../inside/terminal/attached.ts";
import { OwnInput } from "../../inside/terminal/own_streams.ts";
import { freshVariables } from "../../sandbox/variables.ts";
import { needsGateway } from "../../network/plan.ts";

import { look, reconcile } from "../../lifecycle/start/reconcile.ts";
import { startRequest } from "../config/consent.ts";
import { openProject } from "../invocation/context.ts";
import { loadConfig } from "../config/load.ts";
import type { Handler, Options } from "../invocation/options.ts";

/** `name` is given for a command that gets a checkpoint unasked. */
async function start(options: Options, argv: string[], name?: string): Promise<number | void> {
  if (options.timeout && !options.detach) {
    throw new UsageError(
      "--timeout needs --detach",
      `To stay with the command, use \`sandbox run timeout ${options.timeout} COMMAND\`.`,
    );
  }
  const forwarding = options.publish && await import("../network/port.ts");
  const ports = forwarding?.parsePorts(options.publish!);
  // The host's path to an agent stands for the agent, which has another path inside.
  const onPath = argv[0]!.startsWith("/") && which(basename(argv[0]!));
  const named = onPath && realPath(onPath) === realPath(argv[0]!)
    ? [basename(argv[0]!), ...argv.slice(1)]
    : argv;
  const context = await openProject(
    { ...options, tools: options.root ? [] : named.slice(0, 1), argv: named },
  );
  // The config is read while the kernel answers.
  const seen = options.dryRun ? undefined : await look(context.slot);
  const resolved = await loadConfig(context, seen?.sandbox);
  const isAgent = !options.root && resolved.flags.tools?.includes(named[0]!);
  if (isAgent) argv = named;
  if (options.dryRun) return (await import("./dry_run.ts")).printPlan(context, resolved, argv);

  const input = options.detach || options.root || Deno.stdin.isTerminal()
    ? undefined
    : new OwnInput();
  const isLive = resolved.config.workspace.mode !== "snapshot";
  // For `shell`, which has only --no-checkpoint, the option is true by default.
  const isKept = name ? isLive && options.checkpoint : options.checkpoint ?? (isLive && isAgent);
  const checkpoints = isKept ? await import("../workspace/checkpoint.ts") : undefined;
  if (checkpoints && !isLive) throw checkpoints.inSnapshot(context);
  // An env-file that cannot be read is said before anything is started.
  if (resolved.config.envFile) freshVariables(resolved.config, context.host);
  const request = await startRequest(context, resolved);
  if (isAgent) {
    await (await import("./account.ts")).prepareAccount(context, request.resolved.config, argv[0]!);
  }
  const sandbox = await reconcile(request, seen, options.discardPending);
  if (options.root) return await (await import("./run_as_root.ts")).runAsRoot(sandbox, argv);
  const { config, config: { workspace, commands: { enter, workdir } } } = request.resolved;
  if (Deno.stderr.isTerminal()) warnOnce(context.slot, ...lackNotices(sandbox, config));
  using kept = await checkpoints?.takeCheckpoint(context, sandbox, name ?? argv[0]!);
  using _ = await forwarding?.forwardDuring(sandbox, ports!);
  const here = context.project.cwd;
  const cwd = isWithin(here, workspace.source) && !(workdir && here === workspace.source)
    ? join(workspace.target, relative(workspace.source, here))
    : workdir;
  if (isAgent) {
    await (await import("./account.ts")).prepareAgent(
      sandbox,
      config,
      argv,
      cwd ?? workspace.target,
    );
  }
  const logged = needsGateway(config) && endOf(context.slot.path(TRAFFIC_LOG));
  const command = { argv, variables: freshVariables(config, context.host), enter, cwd };
  if (options.detach) {
    const { detach } = await import("./detach.ts");
    return await detach(sandbox, config, command, options.timeout, kept?.detach);
  }
  const code = await runAttached(
    sandbox,
    { ...jobOf(sandbox, { ...command, isQuietIfMissing: true }), takesPictures: isAgent },
    input,
  );
  if (code === 127) {
    const { explainMissing } = await import("./missing.ts");
    const line = await explainMissing(sandbox, config, command);
    if (line) complain(line);
  }
  await afterCommand(sandbox);
  await kept?.end();
  if (sandbox.isSnapshot) await (await import("../../workspace/snapshot/landing.ts")).land(sandbox);
  if (logged && endOf(context.slot.path(TRAFFIC_LOG)).offset !== logged.offset) {
    (await import("../network/log.ts")).reportDenials(context, logged, config.tools);
  }
  return code;
}

export const run: Handler = (options, argv) => start(options, argv);

export const shell: Handler = (options) =>
  start(options, ["/bin/sh", "-c", "command -v bash >/dev/null && exec bash; exec sh"], "shell");
