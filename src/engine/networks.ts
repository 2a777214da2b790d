/** The networks that podman and docker offer a container, and how each is asked for. */

import { randomHex } from "../../lib/hash.ts";
import { attempt, ProgramFailed } from "../../lib/process.ts";
import type { Builder } from "./engine.ts";
import type { EngineFacts } from "./facts.ts";

/** Only a network of one's own gets the engine's DNS forwarder, which can ask a stub on loopback. */
export const OWN_BRIDGE = "ws-bridge";

export const usualBridge = ({ name }: EngineFacts): string =>
  name === "podman" ? "podman" : "bridge";

/**
 * pasta is given slirp4netns's addresses, and both lead 10.0.2.2 to the host's loopback. Left to
 * itself it would take the host's real IPv6 router, and --map-gw would lead that there too.
 */
export function userNetwork({ userNetwork, mapsOneAddress }: EngineFacts): string {
  if (userNetwork === "slirp4netns") return "slirp4netns:allow_host_loopback=true";
  // Only the newer flag works when the host is offline.
  const mapping = mapsOneAddress ? "--map-host-loopback,10.0.2.2" : "--map-gw";
  return `pasta:-a,10.0.2.100,-n,24,-g,10.0.2.2,-a,fd00::100,-g,fd00::2,${mapping}`;
}

/** It is like the usual one in its MTU, and in whether it has IPv6. */
export async function ensureOwnBridge(engine: Builder): Promise<void> {
  if (await engine.bridge(OWN_BRIDGE)) return;
  const { hasIpv6, mtu } = await engine.bridge(usualBridge(engine.facts)) ?? {};
  const isDocker = engine.facts.name === "docker";
  const argv = engine.argv(
    "network",
    "create",
    ...hasIpv6 ? ["--ipv6"] : [],
    // Older docker picks no IPv6 range by itself.
    ...hasIpv6 && isDocker
      ? [`--subnet=fd${randomHex(1)}:${randomHex(2)}:${randomHex(2)}::/64`]
      : [],
    ...mtu ? [`--opt=${isDocker ? "com.docker.network.driver." : ""}mtu=${mtu}`] : [],
    OWN_BRIDGE,
  );
  const { code, stderr } = await attempt(argv);
  // Another start may have made it meanwhile.
  if (code !== 0 && !await engine.bridge(OWN_BRIDGE)) throw new ProgramFailed(argv, code, stderr);
}

/** The host's address on a bridge of a local engine, or the arguments that lead `names` to it. */
export async function wayToHost(
  engine: Builder,
  bridge: string,
  names: readonly string[],
): Promise<{ host?: string; extra: string[] }> {
  return engine.facts.name === "podman"
    ? { host: (await engine.bridge(bridge))?.gateway, extra: [] }
    : { extra: names.map((it) => `--add-host=${it}:host-gateway`) };
}

/** For a container with no uplink, whose names and addresses are all answered on its loopback. */
export function unconnectedArguments({ name }: EngineFacts, hasIpv6: boolean): string[] {
  const ipv6 = hasIpv6 ? ["--sysctl=net.ipv6.conf.all.disable_ipv6=0"] : [];
  // Search domains would turn each refused name into several.
  return name === "docker" ? [...ipv6, "--dns=127.0.0.1", "--dns-search=."] : [];
}

/**
 * On a bridge of our own, docker's forwarder asks the daemon's `--dns` servers from inside the
 * namespace. Only a container on the usual bridge is told which those are.
 */
export function hidesResolvers({ name }: EngineFacts, network: string): boolean {
  return name === "docker" && network === OWN_BRIDGE;
}
