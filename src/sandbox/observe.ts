import { isAlive } from "../../lib/process.ts";
import { listRules } from "../network/firewall.ts";
import { lapsedGuards } from "../workspace/guard_repair.ts";
import type { Sandbox, Slot } from "./sandbox.ts";
import { isSupervised } from "./supervision.ts";

/** Asks the kernel what is in force. */
async function observe(sandbox: Sandbox): Promise<boolean> {
  const { running } = sandbox.record;
  if (!running?.isReady || !isSupervised(sandbox.slot)) return false;
  const { holder, firewall, guards, access } = running;
  if (holder && access.isLocal && !isAlive(holder.pid)) return false;
  if ([holder, running.main].some((it) => it?.monitor && !isAlive(it.monitor))) return false;
  const main = sandbox.sidecar("main");
  try {
    const [listing, mountinfo] = await Promise.all([firewall && listRules(main), main.mountinfo()]);
    return mountinfo !== "" && !lapsedGuards(guards, mountinfo).length &&
      listing === firewall?.listing;
  } catch {
    // The long way round finds out what is wrong, and says it.
    return false;
  }
}

/** A sandbox as its record has it, and in a moment whether the kernel agrees. */
export function look(slot: Slot): { sandbox: Sandbox; isSound: Promise<boolean> } | undefined {
  const sandbox = slot.load();
  return sandbox && { sandbox, isSound: observe(sandbox) };
}
