import { printJson, progress } from "../../../lib/report.ts";
import { afterCommand } from "../../lifecycle/command.ts";
import { reconcile } from "../../lifecycle/start/reconcile.ts";
import { startRequest } from "../config/consent.ts";
import { again, openProject } from "../invocation/context.ts";
import { loadConfig } from "../config/load.ts";
import type { Handler } from "../invocation/options.ts";

export const up: Handler = async (options) => {
  const context = await openProject(options);
  const resolved = await loadConfig(context);
  if (options.dryRun) return (await import("./dry_run.ts")).printPlan(context, resolved);
  const request = await startRequest(context, resolved, true);
  const { config } = request.resolved;
  const sandbox = await reconcile(request, undefined, options.discardPending);
  // Setting it up may have run programs of the agent's.
  await afterCommand(sandbox);
  progress(`The sandbox is running. \`${again(context, "shell")}\` takes you in.`);
  if (options.selftest || options.runSelftest) {
    return (await import("../checks/selftest.ts")).checkRunning(options, sandbox, config);
  }
  if (options.json) {
    printJson((await (await import("../status/mod.ts")).gatherStatus(context)).json);
  }
};
