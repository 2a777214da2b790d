/** Starts and ends a sandbox's background supervisor. */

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

/** Any command brings back a supervisor that has died under a running sandbox. */
export async function revive({ slot, record: { running } }: Sandbox): Promise<void> {
  if (!running || running.access.isLocal && !isAlive(running.main.pid)) return;
  launchSupervisor(slot);
  await awaitSupervisor(slot);
}

export async function endSupervisor(slot: Slot): Promise<void> {
  for (const signal of ["SIGTERM", "SIGKILL"] as const) {
    const pid = () => Number(readText(pidFile(slot)));
    await waitFor(() => !isSupervised(slot) || pid() > 0, 1000);
    if (!isSupervised(slot)) return;
    try {
      if (pid() > 0) Deno.kill(pid(), signal);
    } catch { /* It has just ended by itself. */ }
    await waitFor(() => !isSupervised(slot), 15_000);
  }
}

/** Returns the reason once. */
export function takeHaltReason(slot: Slot): string | undefined {
  const reason = readText(haltFile(slot));
  remove(haltFile(slot));
  return reason;
}
