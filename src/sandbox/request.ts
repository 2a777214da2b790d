/** What a start is asked to bring about. */

import { isWithin, stat } from "../../lib/files.ts";
import { join } from "../../lib/path.ts";
import { buildId, selfFootprint } from "../../lib/self.ts";
import type { Config } from "../config/model.ts";
import type { Resolved } from "../config/resolve.ts";
import { readNetworks } from "../host/raw_networks.ts";
import type { Policy } from "../network/rules.ts";
import type { Sandbox, Slot } from "./sandbox.ts";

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

/** The firewall's rules, and all that they follow from. They are worked out only if that is new. */
export async function rulesFor(
  { record }: Sandbox,
  config: Config,
): Promise<{ rules: string; inputs: string }> {
  const [policy, networks] = [policyOf(config), readNetworks()];
  const inputs = JSON.stringify([buildId(), policy, record.uplink, networks]);
  const known = record.running?.firewall;
  if (known?.inputs === inputs) return { inputs, rules: known.rules };
  const { hostNetworks } = await import("../host/networks.ts");
  const { ruleset } = await import("../network/rules.ts");
  return { inputs, rules: ruleset(policy, record.uplink!, hostNetworks(networks)) };
}

/** Changes when a mounted folder has been replaced, or there is something new to guard. */
export function basisOf({ files, workspace, mounts }: Config): string {
  const sources = [workspace, ...mounts].map(({ source }) => source);
  return JSON.stringify({
    folders: sources.map(stat).map((found) => found?.isDirectory && found.ino),
    guarded: [
      ...files,
      ...selfFootprint().paths.filter((path) => isWithin(path, workspace.source)),
      ...sources.map((source) => join(source, ".git")).filter(stat),
    ],
  });
}
