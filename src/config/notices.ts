/** Settings that are valid, but do nothing. */

import type { Config } from "./model.ts";
import { isKernelRule } from "./network_rules.ts";

export function networkNotices({ network }: Pick<Config, "network">): string[] {
  return [
    network.mode === "default" &&
    (network.allow.length > 0 || network.presets.length > 0 || !network.deny.every(isKernelRule)) &&
    'network.allow, presets and denials by name have no effect in mode "default".',
    network.mode === "none" && (network.ports.length > 0 || network.lanAccess.length > 0) &&
    'network.ports and lan-access have no effect in mode "none".',
  ].filter((notice) => notice !== false);
}
