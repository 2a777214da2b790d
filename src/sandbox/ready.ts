/** The way in for every command. A sandbox that proves sound is used without one call to the engine. */

import { join } from "node:path";
import { stat } from "../../lib/files.ts";
import { isAlive } from "../../lib/process.ts";
import type { Config } from "../config/model.ts";
import type { Resolved } from "../config/resolve.ts";
import { hostNetworks } from "../host/networks.ts";
import { listRules } from "../network/firewall.ts";
import { type Policy, ruleset } from "../network/rules.ts";
import { lapsedGuards } from "../workspace/guard_repair.ts";
import { isGatewayCurrent } from "./gateway.ts";
import type { Sandbox, Slot } from "./sandbox.ts";
import { drift } from "./shape.ts";
import { isSupervised } from "./supervision.ts";

export interface StartRequest {
  slot: Slot;
  name?: string;
  resolved: Resolved;
  /** Recreate the container, whether or not anything has changed. */
  rebuild?: boolean;
  /** Also look at the files that a build copies, which is too slow for every `run`. */
  checkImage?: boolean;
  ownerPid?: number;
  /** Each throws unless the user agrees. */
  approveBuild(requests: string[]): Promise<void>;
  approveRebuild(changes: string[]): Promise<void>;
}

export function policyOf({ network: { lanAccess, deny, ports } }: Config): Policy {
  return { lanAccess, deny, ports };
}

/** Changes when a mounted folder has been replaced, or there is something new to guard. */
export function basisOf({ files, workspace, mounts }: Config): string {
  const sources = [workspace, ...mounts].map(({ source }) => source);
  return JSON.stringify({
    folders: sources.map((source) => stat(source)?.isDirectory && stat(source)!.ino),
    guarded: [...files, ...sources.map((source) => join(source, ".git")).filter(stat)],
  });
}

/** Asks the kernel what is in force. It is started before the config is read, to run beside that. */
export async function observe(sandbox: Sandbox): Promise<boolean> {
  const { running } = sandbox.record;
  if (!running?.isReady || !isSupervised(sandbox.slot)) return false;
  const { holder, firewall, guards, access } = running;
  if (holder && access.isLocal && !isAlive(holder.pid)) return false;
  const main = sandbox.sidecar("main");
  try {
    const [mountinfo, listing] = await Promise.all([main.mountinfo(), firewall && listRules(main)]);
    return mountinfo !== "" && !lapsedGuards(guards, mountinfo).length &&
      listing === firewall?.listing;
  } catch {
    // The long way round finds out what is wrong, and says it.
    return false;
  }
}

async function matches(sandbox: Sandbox, config: Config): Promise<boolean> {
  const { record } = sandbox;
  const { firewall, basis } = record.running!;
  return basis === basisOf(config) && !(await drift(record, config)).length &&
    await isGatewayCurrent(sandbox, config) &&
    JSON.stringify(record.promotion) === JSON.stringify(config.promotion) &&
    firewall?.rules === (firewall && ruleset(policyOf(config), record.uplink!, hostNetworks()));
}

export async function ensureReady(
  request: StartRequest,
  seen?: { sandbox: Sandbox; isSound: Promise<boolean> },
): Promise<Sandbox> {
  const { config } = request.resolved;
  if (
    seen?.sandbox.record.running && !request.rebuild && await matches(seen.sandbox, config) &&
    await seen.isSound
  ) {
    return seen.sandbox;
  }
  return await (await import("./bring_up.ts")).bringUp(request);
}
