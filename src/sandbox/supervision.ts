/** Starts and ends a sandbox's background supervisor. */

import { endDaemon } from "../../lib/daemon.ts";
import { Failure } from "../../lib/errors.ts";
import { readText, remove } from "../../lib/files.ts";
import { isLocked } from "../../lib/lock.ts";
import { isAlive, start } from "../../lib/process.ts";
import { selfCommand } from "../../lib/self.ts";
import { waitFor } from "../../lib/time.ts";
import type { Sandbox, Slot } from "./sandbox.ts";

/** The supervisor holds a lock on this file, and keeps its pid in it. */
export const pidFile = (slot: Slot): string => slot.path("supervisor.pid");

/** Why the supervisor stopped the sandbox, for the next command to say. */
export const haltFile = (slot: Slot): string => slot.path("halted");

export function isSupervised(slot: Slot): boolean {
  return isLocked(pidFile(slot));
}

export function launchSupervisor(slot: Slot): void {
  if (isSupervised(slot)) return;
  start([...selfCommand(), "__supervise", slot.id], {
    cwd: "/",
    stdin: "null",
    stdout: "null",
    stderr: "null",
    detached: true,
  }).unref();
}

export async function awaitSupervisor(slot: Slot): Promise<void> {
  if (await waitFor(() => isSupervised(slot), 30_000)) return;
  throw new Failure(
    "the background supervisor did not start",
    `See ${slot.path("supervisor.log")}.`,
  );
}

export function isUp({ record: { running } }: Sandbox): boolean {
  return running !== undefined && (!running.access.isLocal || isAlive(running.main.pid));
}

/** Any command brings back a supervisor that has died under a running sandbox. */
export async function revive(sandbox: Sandbox): Promise<void> {
  if (!isUp(sandbox)) return;
  launchSupervisor(sandbox.slot);
  await awaitSupervisor(sandbox.slot);
}

export function endSupervisor(slot: Slot): Promise<void> {
  return endDaemon(pidFile(slot));
}

/** Returns the reason once. */
export function takeHaltReason(slot: Slot): string | undefined {
  const reason = readText(haltFile(slot));
  remove(haltFile(slot));
  return reason;
}
