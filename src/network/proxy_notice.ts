import type { Config } from "../config/model.ts";
import { proxyVariable } from "../host/proxy.ts";
import type { Host } from "../host/user.ts";

/**
 * Default mode cannot use the host's proxy: the variable may hold a password, and a proxy would carry
 * the agent into the closed LAN. The gateway has neither fault.
 */
export function proxyNotices(
  { network, envs }: Pick<Config, "envs"> & { network: Pick<Config["network"], "mode"> },
  env: Host["env"],
): string[] {
  const proxy = proxyVariable(env, "https") ?? proxyVariable(env, "http");
  const hasOwn = Object.keys(envs).some((name) => /^(https?|all)_proxy$/i.test(name));
  if (!proxy || hasOwn || network.mode !== "default") return [];
  return [
    `${proxy.name} is set, but the default network mode connects directly. To go through your ` +
    'proxy, add --network audit, or set network.mode = "audit" in your config.',
  ];
}
