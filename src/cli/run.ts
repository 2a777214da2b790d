import { TOOL_NAMES } from "../config/names.ts";
import { observe } from "../sandbox/observe.ts";
import { openProject } from "./context.ts";
import type { Handler } from "./options.ts";

export const run: Handler = async (options, argv) => {
  const tools = TOOL_NAMES.filter((name) => name === argv[0]);
  const context = await openProject({ ...options, tools });
  const sandbox = options.dryRun ? undefined : context.slot.load();
  const seen = sandbox && { sandbox, isSound: observe(sandbox) };
  // The rest is loaded while the kernel answers.
  return (await import("./run_command.ts")).runCommand(context, argv, seen);
};

export const shell: Handler = (options) =>
  run(options, ["/bin/sh", "-c", "command -v bash >/dev/null && exec bash; exec sh"]);
