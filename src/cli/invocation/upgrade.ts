/** What the commands that stop or remove sandboxes do first about those of an earlier release. */

import { resolve } from "node:path";
import { checkArchivePath } from "../../lifecycle/removal/archive.ts";
import { Slot } from "../../sandbox/sandbox.ts";
import { openMachine, openProject } from "./context.ts";
import type { Invocation, Options } from "./options.ts";
import { reportStop } from "./stopped.ts";
import * as migration from "../../migrate/mod.ts";

async function stop(options: Options): Promise<boolean> {
  const context = await openProject(options);
  if (!context.slot.loadIfReadable()?.readOnly) return false;
  reportStop(context, await migration.migrateByStop(context.slot));
  return true;
}

async function beforeDown(
  slot: Slot,
  { save, directory = ".", discardPending }: Options,
): Promise<void> {
  if (!slot.loadIfReadable()?.record.unusable) return;
  // A slip in the file's name must not cost the agent its run.
  if (typeof save === "string") checkArchivePath(slot.host, resolve(directory, save));
  await migration.migrateForDown(slot, !!discardPending, !!save);
  await migration.finishMigration(slot);
}

/** For the commands that stop or remove sandboxes. Says whether that was all there was to do. */
export async function upgradeBefore(
  { command, options, operands: [id] }: Invocation,
): Promise<boolean> {
  if (command === "stop") return await stop(options);
  const host = await openMachine(options);
  if (command === "clean") await migration.migrateOrphans(host, !!options.discardPending);
  const named = Slot.all(host).find((it) => it.id === id);
  if (command === "adopt" && named) await migration.migrateForAdoption(named);
  if (command !== "down") return false;
  const slot = id === undefined ? (await openProject(options)).slot : named;
  if (slot) await beforeDown(slot, options);
  return false;
}
