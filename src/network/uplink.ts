/** Which of the engine's networks a sandbox joins, and how the host and DNS look from there. */

import { parseRange } from "../../lib/address.ts";
import { randomHex } from "../../lib/hash.ts";
import { attempt, failed, run } from "../../lib/process.ts";
import type { Builder, ContainerInfo, Engine } from "../engine/engine.ts";
import type { EngineFacts } from "../engine/facts.ts";
import type { Access } from "../engine/sidecar.ts";
import { hostNetworks, nameservers, usesLocalResolver } from "../host/networks.ts";
import { HOST_ADDRESS } from "./gateway/protocol.ts";
import { beyondClosed, HOST_NAMES, type Uplink } from "./rules.ts";

/** Only a network of one's own gets the engine's DNS forwarder, which can ask a stub on loopback. */
export const OWN_BRIDGE = "ws-bridge";

export interface Attachment {
  /** The value of `--network`. */
  network: string;
  extra: string[];
  /** As much as is known before the namespace exists. */
  uplink: Uplink;
}

const USER_RANGES = ["10.0.2.0/24", "fd00::/64"];

/**
 * pasta is given slirp4netns's addresses, and both lead 10.0.2.2 to the host's loopback. Left to
 * itself it would take the host's real IPv6 router, and --map-gw would lead that there too.
 */
function userNetwork({ userNetwork, mapsOneAddress }: EngineFacts): string {
  if (userNetwork === "slirp4netns") return "slirp4netns:allow_host_loopback=true";
  // Only the newer flag works when the host is offline.
  const mapping = mapsOneAddress ? "--map-host-loopback,10.0.2.2" : "--map-gw";
  return `pasta:-a,10.0.2.100,-n,24,-g,10.0.2.2,-a,fd00::100,-g,fd00::2,${mapping}`;
}

async function createBridge(engine: Builder, like: string): Promise<void> {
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
export async function chooseAttachment(
  engine: Builder,
  mayCreate: boolean,
): Promise<Attachment> {
  const { name, remote, rootless } = engine.facts;
  if (engine.facts.userNetwork) {
    const uplink = { host: "10.0.2.2", resolvers: [], aliases: USER_RANGES };
    return { network: userNetwork(engine.facts), extra: [], uplink };
  }
  if (rootless && !remote) {
    // Its bridge is in rootlesskit's namespace, whose forwarder can ask a stub by itself.
    const aliases = [...USER_RANGES, HOST_ADDRESS];
    const uplink = { host: HOST_ADDRESS, isHostMadeUp: true, resolvers: [], aliases };
    const extra = HOST_NAMES.map((it) => `--add-host=${it}:${HOST_ADDRESS}`);
    return { network: "bridge", extra, uplink };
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
 * On a bridge of our own, docker's forwarder asks the daemon's `--dns` servers from inside the
 * namespace. Only a container on the usual bridge is told which those are.
 */
async function daemonResolvers(engine: Engine, access: Access): Promise<string> {
  const spec = { ...access.helper, network: "bridge", command: ["cat", "/etc/resolv.conf"] };
  return (await run(await engine.throwawayArgv(spec))).stdout;
}

/** Where the engine could not list its addresses, all that lie near those we have seen are closed. */
function withSurroundings(
  known: Uplink,
  { addresses, hasIpv6 }: NonNullable<ContainerInfo["surroundings"]>,
): Uplink {
  const near = (it: string) => `${it.split("/")[0]}/${it.includes(":") ? 48 : 16}`;
  const open = beyondClosed(addresses);
  const more = known.isPartlyKnown ? beyondClosed(open.map(near)) : [];
  return { ...known, hasIpv6, aliases: [...new Set([...known.aliases, ...open, ...more])] };
}

/**
 * Reads the rest from a new holder. It is never read again: the sandbox shares these files, and an
 * agent that is root could name any machine on the LAN as its resolver.
 */
export async function learnUplink(
  engine: Engine,
  { network, uplink: known }: Attachment,
  holder: ContainerInfo,
  access: Access,
): Promise<Uplink> {
  if (holder.surroundings) return withSurroundings(known, holder.surroundings);
  if (known.isDiverted) return known;
  const script = `cat /etc/resolv.conf; getent ahostsv4 ${HOST_NAMES[0]} || true`;
  const [text, forwarded] = await Promise.all([
    known.host && access.isLocal
      ? Deno.readTextFileSync(holder.resolvConf)
      : run(engine.execArgv(holder.name, ["/bin/sh", "-c", script])).then(({ stdout }) => stdout),
    engine.facts.name === "docker" && network === OWN_BRIDGE ? daemonResolvers(engine, access) : "",
  ]);
  const onHost = hostNetworks().resolvers.map(({ text }) => text);
  return {
    ...known,
    host: known.host ?? parseRange(/^([\d.]+)\s+STREAM/m.exec(text)?.[1] ?? "")?.text,
    // The host's own are looked up anew each time, since they change as a laptop moves.
    resolvers: nameservers(`${text}\n${forwarded}`).map(({ text }) => text)
      .filter((it) => !onHost.includes(it)),
  };
}
