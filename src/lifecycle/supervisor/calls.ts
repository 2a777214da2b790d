/** The supervisor's answers. */

import { describeError } from "../../../lib/errors.ts";
import type { Channel } from "../../../lib/messages.ts";
import { isAlive } from "../../../lib/process.ts";
import { buildId } from "../../../lib/self.ts";
import { isAsSeen } from "../../../lib/stamps.ts";
import { lapsedGuards } from "../../workspace/covers/repair.ts";
import { hashesOf } from "../../network/keys/keys.ts";
import { poolOf } from "../../inside/jobs.ts";
import { type RunRequest, serveRun } from "../../inside/request.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { GuardWatch } from "../../workspace/covers/guard_watch.ts";
import type { Network } from "../../network/upkeep.ts";
import {
  type Flush,
  type Flushed,
  type Health,
  type Request,
} from "../../sandbox/supervisor_calls.ts";

export interface Parts {
  network: Network;
  guards: GuardWatch;
  flush(request: Flush): Promise<Flushed>;
  current(): Sandbox | undefined;
  wake(): void;
}

/** Asks the kernel whether the containers are the ones that we started, with each guard in place. */
async function isGuarded(sandbox: Sandbox, keeper: GuardWatch): Promise<boolean> {
  const { main, holder, guards, access, seen = {} } = sandbox.record.running!;
  // Git's hooks or config have changed since the guards were worked out from them.
  if (!isAsSeen(seen)) return false;
  // Another kernel's mount table costs a container, so there the keeper's word is taken.
  if (!access.isLocal) {
    return keeper.isSettled(sandbox) &&
      (await poolOf(sandbox).isAnswering() || sandbox.isRunning());
  }
  if ([holder?.pid, holder?.monitor, main.monitor].some((pid) => pid && !isAlive(pid))) {
    return false;
  }
  const mountinfo = await sandbox.sidecar("main").mountinfo();
  return mountinfo !== "" && !lapsedGuards(guards, mountinfo).length;
}

async function check({ network, guards }: Parts, sandbox?: Sandbox): Promise<Health> {
  const running = sandbox?.record.running;
  const [firewall, isCarrying, isWhole, isBehind] = await Promise.all([
    running?.firewall && network.listing().then(
      (listing) => listing === running.firewall!.listing ? "loaded" as const : "missing" as const,
      (error) => ({ unreadable: describeError(error) }),
    ),
    network.keepLinked().then((isCarrying) => isCarrying && network.hasAllKeys, () => false),
    sandbox && isGuarded(sandbox, guards),
    network.isBehindHost(),
    network.followLogins().catch(() => {}),
  ]);
  const isSound = !!running?.isReady && !!isWhole && isCarrying && !isBehind &&
    (firewall ?? "loaded") === "loaded";
  return {
    build: buildId(),
    isSound,
    firewall,
    isCarrying,
    keys: await hashesOf(network.keys),
    unbound: network.unbound,
    borrowed: [...network.borrowed].flat(),
  };
}

function run(parts: Parts, request: RunRequest, channel: Channel): Promise<number> | undefined {
  const sandbox = parts.current();
  if (!sandbox) return undefined;
  const pool = poolOf(sandbox);
  // A shell that arrives while the container stops would hold that up.
  pool.keepSpare(() => !!parts.current());
  return serveRun(pool, request, channel);
}

/** Returns when the command has hung up. */
export async function answer(parts: Parts, channel: Channel): Promise<void> {
  const gone = Promise.withResolvers<void>();
  await channel.answer((request: Request): Promise<unknown> | undefined => {
    switch (request.call) {
      case "check":
        return check(parts, parts.current());
      case "apply":
        // The record has changed too, and may say for the first time that the sandbox runs.
        parts.wake();
        return parts.network.apply(request);
      case "unlink":
        return parts.network.end();
      case "forward":
        return parts.network.borrow(request.ports, gone.promise);
      case "run":
        return run(parts, request, channel);
      case "flush":
        return parts.flush(request);
    }
  }).finally(gone.resolve);
}
