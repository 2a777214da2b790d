/** From the command line to a project and its sandbox. */

import { locateProject, type Project } from "../../config/project/locate.ts";
import { remember } from "../../config/project/index.ts";
import { currentHost, type Host } from "../../host/user.ts";
import { commandFor, Slot } from "../../sandbox/sandbox.ts";
import type { Options } from "./options.ts";
import { harmless } from "../../../lib/errors.ts";
import { canAsk, confirm } from "../../../lib/ask.ts";

export interface Context {
  options: Options;
  host: Host;
  project: Project;
  slot: Slot;
}

/** Whether this command needs its project's sandbox, or can do with a look at one that is not migrated. */
let needsSandbox = false;

export function requireOwnSandbox(): void {
  needsSandbox = true;
}

async function open(options: Options, isNeeded: boolean): Promise<Context> {
  const host = currentHost();
  const here = await locateProject(host, options.directory ?? ".");
  const project = options.worktree
    ? await (await import("./worktree.ts")).inWorktree(host, here, options)
    : here;
  const slot = await Slot.of(host, project, options.name);
  // A move may mean stopping containers, so it waits for a command that may start the engine.
  if (!options.dryRun && Deno.permissions.querySync({ name: "run" }).state === "granted") {
    if (project.standing !== "settled") {
      const settleIn = Slot.all(host).some((it) => it.loadIfReadable()?.readOnly)
        ? (await import("../../migrate/mod.ts")).settleAmongOld
        : (await import("../../lifecycle/start/moves.ts")).settleIn;
      await settleIn(host, project);
    }
    if (slot.loadIfReadable()?.record.unusable) {
      const { finishMigration, migrateForUse } = await import("../../migrate/mod.ts");
      if (isNeeded) await migrateForUse(slot, !!options.rebuild, canAsk() ? confirm : undefined);
      await finishMigration(slot);
    }
  }
  if (options.save === true) remember(host, project);
  return { options, host, project, slot };
}

export function openProject(options: Options): Promise<Context> {
  return open(options, needsSandbox);
}

/** For commands about the machine, which may be run in any folder, a project's too. */
export async function openMachine(options: Options): Promise<Host> {
  await open(options, false).catch(harmless("this is no project, or its own commands report it"));
  return currentHost();
}

/** A command as the user would type it to reach this same sandbox. */
export function again({ options, project }: Context, command: string): string {
  return commandFor({ name: options.name, worktree: project.origin?.worktree }, command);
}
