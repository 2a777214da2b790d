/** From the command line to a project and its sandbox. */

import { locateProject, type Project } from "../config/locate.ts";
import { currentHost, dropFromPath, type Host } from "../host/user.ts";
import { Slot } from "../sandbox/sandbox.ts";
import type { Options } from "./options.ts";

export interface Context {
  options: Options;
  host: Host;
  project: Project;
  slot: Slot;
}

export async function openProject(options: Options): Promise<Context> {
  const host = currentHost();
  const project = await locateProject(host, options.directory ?? ".");
  dropFromPath(project.root);
  return { options, host, project, slot: await Slot.of(host, project.root, options.name) };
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
