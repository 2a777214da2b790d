/** From the command line to a project and its sandbox. */

import { locateProject, type Project } from "../../config/project/locate.ts";
import { remember } from "../../config/project/index.ts";
import { currentHost, type Host } from "../../host/user.ts";
import { Slot } from "../../sandbox/sandbox.ts";
import type { Options } from "./options.ts";

export interface Context {
  options: Options;
  host: Host;
  project: Project;
  slot: Slot;
}

/** `located` saves finding the project again. */
export async function openProject(options: Options, located?: Project): Promise<Context> {
  const host = currentHost();
  const project = located ?? await locateProject(host, options.directory ?? ".");
  const isSettled = project.standing === "settled";
  // A move may mean stopping containers, so it waits for a command that may start the engine.
  if (
    !isSettled && !options.dryRun && Deno.permissions.querySync({ name: "run" }).state === "granted"
  ) {
    await (await import("../../lifecycle/start/moves.ts")).settleIn(host, project);
  }
  if (options.save === true) remember(host, project);
  return { options, host, project, slot: await Slot.of(host, project, options.name) };
}

/** For commands about the machine, which may be run in any folder, a project's too. */
export async function openMachine(options: Options): Promise<Host> {
  try {
    return (await openProject(options)).host;
  } catch {
    return currentHost();
  }
}

/** A command as the user would type it to reach this same sandbox. */
export function again({ options }: Context, command: string): string {
  return `sandbox ${command}${options.name ? ` --name ${options.name}` : ""}`;
}
