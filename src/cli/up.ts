import { printJson, progress } from "../../lib/report.ts";
import { bringUp } from "../sandbox/bring_up.ts";
import { startRequest } from "./consent.ts";
import { again, openProject } from "./context.ts";
import { loadConfig } from "./load_config.ts";
import type { Handler } from "./options.ts";

export const up: Handler = async (options) => {
  const context = await openProject(options);
  const resolved = await loadConfig(context);
  if (options.dryRun) return (await import("./dry_run.ts")).printPlan(context, resolved);
  const sandbox = await bringUp({ ...await startRequest(context, resolved), checkImage: true });
  progress(`The sandbox is running. \`${again(context, "shell")}\` takes you in.`);
  if (options.selftest || options.runSelftest) {
    return (await import("./selftest.ts")).checkRunning(options, sandbox, resolved.config);
  }
  if (options.json) printJson(await (await import("./status.ts")).gatherStatus(context));
};
