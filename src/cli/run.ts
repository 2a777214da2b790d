import { Failure } from "../../lib/errors.ts";
import { isWithin, readText } from "../../lib/files.ts";
import { join, relative } from "../../lib/path.ts";
import { warn } from "../../lib/report.ts";
import { TOOL_NAMES } from "../config/names.ts";
import { FILES } from "../network/gateway/protocol.ts";
import { endOf } from "../network/traffic.ts";
import { afterCommand } from "../sandbox/aftercare.ts";
import { runAttached } from "../sandbox/command.ts";
import { freshVariables } from "../sandbox/environment.ts";
import { isGated } from "../sandbox/gateway.ts";
import { loginNotices } from "../sandbox/logins.ts";
import { look } from "../sandbox/observe.ts";
import { ensureReady } from "../sandbox/ready.ts";
import { haltFile, isUp } from "../sandbox/supervision.ts";
import { Watchdog } from "../sandbox/watchdog.ts";
import { startRequest } from "./consent.ts";
import { openProject } from "./context.ts";
import { loadConfig } from "./load_config.ts";
import type { Handler } from "./options.ts";

export const run: Handler = async (options, argv) => {
  const tools = TOOL_NAMES.filter((name) => name === argv[0]);
  const context = await openProject({ ...options, tools });
  // The config is read, and the watchdog started, while the kernel answers.
  const seen = options.dryRun ? undefined : look(context.slot);
  const resolved = await loadConfig(context, seen?.sandbox.record.flags);
  if (options.dryRun) return (await import("./dry_run.ts")).printPlan(context, resolved, argv);

  const { workspace, commands: { enter } } = resolved.config;
  const variables = freshVariables(resolved.config, context.host);
  const request = await startRequest(context, resolved);
  using early = seen?.sandbox.record.running && new Watchdog(seen.sandbox);
  const sandbox = await ensureReady(request, seen);
  const isWarm = sandbox === seen?.sandbox;
  // The long way round has said this itself.
  if (isWarm) loginNotices(sandbox, argv[0]).forEach(warn);
  const here = context.project.cwd;
  const cwd = isWithin(here, workspace.source)
    ? join(workspace.target, relative(workspace.source, here))
    : undefined;
  const logged = isGated(resolved.config) && endOf(context.slot.path(FILES.log));
  const code = await runAttached(
    sandbox,
    { argv, variables, enter, cwd },
    isWarm ? early : undefined,
  );
  if (code !== 0 && !isUp(sandbox)) {
    const reason = readText(haltFile(context.slot));
    throw new Failure(
      `the sandbox stopped while the command ran${reason ? `, because ${reason}` : ""}`,
    );
  }
  // docker's client also exits with 1 when its daemon is gone. Asking again then fails as ours.
  if (code === 1 && sandbox.record.engine.name === "docker") {
    await sandbox.engine.containers([sandbox.record.containers.main]);
  }
  await afterCommand(sandbox);
  if (logged) (await import("./net_log.ts")).reportDenials(context, logged);
  return code;
};

export const shell: Handler = (options) =>
  run(options, ["/bin/sh", "-c", "command -v bash >/dev/null && exec bash; exec sh"]);
