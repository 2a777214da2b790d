/** Starts, reaches and ends a sandbox's supervisor. */

import { endDaemon } from "../../lib/daemon.ts";
import { Failure, harmless } from "../../lib/errors.ts";
import { readText, remove } from "../../lib/files.ts";
import { isLocked } from "../../lib/lock.ts";
import { TRIMMING } from "../../lib/memory.ts";
import { Channel, Disconnected } from "../../lib/messages.ts";
import { isAlive, start } from "../../lib/process.ts";
import { selfCommand } from "../../lib/self.ts";
import { atSocket } from "../../lib/sockets.ts";
import { waitFor } from "../../lib/time.ts";
import { waitingFor } from "../../lib/waiting.ts";
import type { Sandbox, Slot } from "./sandbox.ts";
import { MAX_MESSAGE_BYTES, SOCKET, type SupervisorCall } from "./supervisor_calls.ts";

/** The supervisor holds a lock on this file, and keeps its pid in it. */
export const pidFile = (slot: Slot): string => slot.path("supervisor.pid");

/** Why the supervisor stopped the sandbox, for the next command to say. */
export const haltFile = (slot: Slot): string => slot.path("halted");

export const PROJECT_LEFT = "its project was moved, replaced or deleted";

export function isSupervised(slot: Slot): boolean {
  return isLocked(pidFile(slot));
}

export function supervisorPid(slot: Slot): number | undefined {
  return isSupervised(slot) ? Number(readText(pidFile(slot))) : undefined;
}

export function isUp({ record: { running } }: Sandbox): boolean {
  return running !== undefined && (!running.access.isLocal || isAlive(running.main.pid));
}

/** Nothing if none listens. */
export function tryConnecting(slot: Slot): Promise<Channel | undefined> {
  return atSocket(
    slot.path(SOCKET),
    Deno.connect as (to: Deno.UnixConnectOptions) => Promise<Deno.UnixConn>,
  )
    .then((connection) => new Channel(connection, MAX_MESSAGE_BYTES), harmless("none listens"));
}

/** On a full disk it cannot write down why. A write of our own then fails with the cause. */
function failure(slot: Slot, message: string): Failure {
  Deno.writeTextFileSync(slot.path("supervisor.log"), " ".repeat(4096) + "\n", { append: true });
  return new Failure(message, `See ${slot.path("supervisor.log")}.`);
}

/** Starts a supervisor if need be. One that does not listen is replaced. */
export async function connect(slot: Slot): Promise<Channel> {
  let channel: Channel | undefined;
  const listens = (isOver: () => boolean, milliseconds: number) =>
    waitFor(async () => !!(channel = await tryConnecting(slot)) || isOver(), milliseconds);
  const isDeaf = !await listens(() => !isSupervised(slot), 1000);
  if (channel) return channel;

  if (isDeaf) await endSupervisor(slot);
  const quiet = { stdin: "null", stdout: "null", stderr: "null" } as const;
  const child = start([...selfCommand(), "__supervise", slot.id], {
    ...quiet,
    cwd: "/",
    env: TRIMMING,
    detached: true,
  });
  let hasEnded = false;
  child.status.then(() => hasEnded = true);
  await waitingFor(
    "the supervisor to start",
    listens(() => hasEnded && !isSupervised(slot), 300_000),
  );
  child.unref();
  if (channel) return channel;
  throw failure(slot, "the supervisor did not start");
}

/** One request. If the supervisor dies meanwhile, another is asked. */
export async function ask<Request, Reply>(
  slot: Slot,
  { name }: SupervisorCall<Request, Reply>,
  request: NoInfer<Request>,
): Promise<Reply> {
  for (let tries = 1;; tries++) {
    try {
      using channel = await connect(slot);
      return await waitingFor("the supervisor", channel.ask<Reply>({ ...request, call: name }));
    } catch (error) {
      if (!(error instanceof Disconnected)) throw error;
      if (tries < 3) continue;
      throw failure(slot, "the supervisor keeps ending");
    }
  }
}

/** Any command brings back a supervisor that has died under a running sandbox. */
export async function revive(sandbox: Sandbox): Promise<void> {
  if (isUp(sandbox)) (await connect(sandbox.slot))[Symbol.dispose]();
}

export function endSupervisor(slot: Slot): Promise<void> {
  return waitingFor("the supervisor to end", endDaemon(pidFile(slot)));
}

/** Returns the reason once. */
export function takeHaltReason(slot: Slot): string | undefined {
  const reason = readText(haltFile(slot));
  remove(haltFile(slot));
  return reason;
}
