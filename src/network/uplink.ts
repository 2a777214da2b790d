/** Which of the engine's networks a sandbox joins, and how the host and DNS look from there. */

import { parseRange } from "../../lib/address.ts";
import { randomHex } from "../../lib/hash.ts";
import { attempt, failed } from "../../lib/process.ts";
import type { Engine } from "../engine/engine.ts";
import type { EngineFacts } from "../engine/facts.ts";
import type { Access } from "../engine/sidecar.ts";
import { hostNetworks, nameservers, usesLocalResolver } from "../host/networks.ts";
import { HOST_ADDRESS } from "./gateway/protocol.ts";
import { HOST_NAMES, type Uplink } from "./rules.ts";

/** Only a network of one's own gets the engine's DNS forwarder, which can ask a stub on loopback. */
export const OWN_BRIDGE = "ws-bridge";

export interface Attachment {
  /** The value of `--network`. */
  network: string;
  extra: string[];
  /** As much as is known before the namespace exists. */
  uplink: Uplink;
}

/** pasta is given slirp4netns's addresses. Both then lead the gateway to the host's loopback. */
const USER_NETWORKS = {
  slirp4netns: "slirp4netns:allow_host_loopback=true",
  pasta: "pasta:-a,10.0.2.100,-n,24,-g,10.0.2.2,--map-gw",
};

async function createBridge(engine: Engine, like: string): Promise<void> {
  const { hasIpv6, mtu } = await engine.bridge(like) ?? {};
  const argv = engine.argv(
    "network",
    "create",
    ...hasIpv6 ? ["--ipv6"] : [],
    // Older docker picks no IPv6 range by itself.
    ...hasIpv6 && like === "bridge"
      ? [`--subnet=fd${randomHex(1)}:${randomHex(2)}:${randomHex(2)}::/64`]
      : [],
    ...mtu ? [`--opt=${like === "bridge" ? "com.docker.network.driver." : ""}mtu=${mtu}`] : [],
    OWN_BRIDGE,
  );
  const { code, stderr } = await attempt(argv);
  // Another start may have made it meanwhile.
  if (code !== 0 && !await engine.bridge(OWN_BRIDGE)) throw failed(argv, code, stderr);
}

export function hasIpv6Stack(): boolean {
  return Deno.networkInterfaces().some(({ family }) => family === "IPv6");
}

export function gatewayObstacle({ name, remote, rootless }: EngineFacts): string | false {
  return (remote || name === "docker" && rootless) &&
    `the gateway cannot be reached from ${
      remote ? "an engine in a virtual machine" : "rootless docker"
    }`;
}

/** No uplink at all. */
export function divertedAttachment({ name }: EngineFacts): Attachment {
  const ipv6 = hasIpv6Stack() ? ["--sysctl=net.ipv6.conf.all.disable_ipv6=0"] : [];
  // Search domains would turn each refused name into several.
  const extra = name === "docker" ? [...ipv6, "--dns=127.0.0.1", "--dns-search=."] : [];
  return {
    network: "none",
    extra,
    uplink: { host: HOST_ADDRESS, resolvers: [], aliases: [], isDiverted: true },
  };
}

/** With `mayCreate` unset, nothing is changed, and the host's address may be left unknown. */
export async function chooseAttachment(engine: Engine, mayCreate: boolean): Promise<Attachment> {
  const { name, userNetwork, remote } = engine.facts;
  if (userNetwork) {
    const uplink = { host: "10.0.2.2", resolvers: [], aliases: ["10.0.2.0/24", "fd00::/64"] };
    return { network: USER_NETWORKS[userNetwork], extra: [], uplink };
  }
  const usual = name === "podman" ? "podman" : "bridge";
  const network = !remote && usesLocalResolver(hostNetworks()) ? OWN_BRIDGE : usual;
  if (network === OWN_BRIDGE && mayCreate && !await engine.bridge(network)) {
    await createBridge(engine, usual);
  }
  const host = name === "podman" && !remote ? (await engine.bridge(network))?.gateway : undefined;
  const extra = name === "docker" && !remote
    ? HOST_NAMES.map((it) => `--add-host=${it}:host-gateway`)
    : [];
  return { network, extra, uplink: { host, resolvers: [], aliases: [] } };
}

/** For local podman, which we keep from writing the file. */
export function hostsFile(hostname: string, host: string | undefined): string {
  const entries = [`127.0.0.1 localhost ${hostname}`, "::1 localhost"];
  return [...entries, ...host ? [`${host} ${HOST_NAMES.join(" ")}`] : [], ""].join("\n");
}

/**
 * Reads the rest from a new holder. It is never read again: the sandbox shares these files, and an
 * agent that is root could name any machine on the LAN as its resolver.
 */
export async function learnUplink(
  engine: Engine,
  known: Uplink,
  holder: { name: string; resolvConf: string },
  access: Access,
): Promise<Uplink> {
  if (known.isDiverted) return known;
  const script = `cat /etc/resolv.conf; getent ahostsv4 ${HOST_NAMES[0]} || true`;
  const text = known.host && access.isLocal
    ? Deno.readTextFileSync(holder.resolvConf)
    : (await engine.run(["exec", holder.name, "/bin/sh", "-c", script])).stdout;
  const onHost = hostNetworks().resolvers.map(({ text }) => text);
  return {
    host: known.host ?? parseRange(/^([\d.]+)\s+STREAM/m.exec(text)?.[1] ?? "")?.text,
    // The host's own are looked up anew each time, since they change as a laptop moves.
    resolvers: nameservers(text).map(({ text }) => text).filter((it) => !onHost.includes(it)),
    aliases: known.aliases,
  };
}
