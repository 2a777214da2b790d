/** Starts a detached command inside, under a runner that needs nothing of the host. */

import type { Argv } from "../../../lib/process.ts";
import { findableAs, joinScripts } from "../../../lib/shell_text.ts";
import { LIMITS, type OutputLimits } from "./output.ts";
import launch from "./launch.sh" with { type: "text" };
import runner from "./runner.sh" with { type: "text" };

/** In HOME, which outlasts the container. */
export const RUNS_FOLDER = ".detached";

/** The exit code of launch.sh when it is certain that nothing was started. */
export const NOT_STARTED = 3;

interface DetachedCommand {
  id: string;
  home: string;
  argv: Argv;
  seconds?: number;
  limits?: OutputLimits;
}

/** Returns as soon as the command is on its own. */
export function launchArgv(
  { id, home, argv, seconds = 0, limits = LIMITS }: DetachedCommand,
): string[] {
  const args = [`${home}/${RUNS_FOLDER}/${id}`, id, seconds, limits.kept, limits.part].map(String);
  const script = findableAs(id, joinScripts(runner));
  return ["/bin/sh", "-c", joinScripts(launch), "sh", script, ...args, ...argv];
}
