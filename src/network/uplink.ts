/** Which of the engine's networks a sandbox joins, and how the host and DNS look from there. */

import { parseRange } from "../../lib/address.ts";
import { run } from "../../lib/process.ts";
import type { Builder, ContainerInfo, Engine } from "../engine/engine.ts";
import type { EngineFacts } from "../engine/facts.ts";
import {
  ensureOwnBridge,
  hidesResolvers,
  OWN_BRIDGE,
  unconnectedArguments,
  userNetwork,
  usualBridge,
  wayToHost,
} from "../engine/networks.ts";
import type { Access } from "../engine/sidecar.ts";
import {
  type HostNetworks,
  hostNetworks,
  nameservers,
  usesLocalResolver,
} from "../host/networks.ts";
import { HOST_ADDRESS } from "./gateway/protocol.ts";
import { beyondClosed, ruleset, type Uplink } from "./rules/ruleset.ts";
import { helperArgv } from "../engine/helpers.ts";
import type { Config } from "../config/model.ts";
import type { PlanPart, Survey } from "../sandbox/plan_part.ts";
import { valueOf } from "../sandbox/slice.ts";
import { formatPort } from "../config/schema/network_text.ts";
import { policyOf } from "./plan.ts";
import { UPLINK } from "./slices.ts";
import { enginePorts } from "../config/resolve/engine_ports.ts";
import { HOST_NAMES } from "../config/tables/addresses.ts";

export interface Attachment {
  /** The value of `--network`. */
  network: string;
  extra: string[];
  /** As much as is known before the namespace exists. */
  uplink: Uplink;
}

const USER_RANGES = ["10.0.2.0/24", "fd00::/64"];

export function hasIpv6Stack(): boolean {
  return Deno.networkInterfaces().some(({ family }) => family === "IPv6");
}

/** No uplink at all. */
export function divertedAttachment(engine: EngineFacts): Attachment {
  return {
    network: "none",
    extra: unconnectedArguments(engine, hasIpv6Stack()),
    uplink: { host: HOST_ADDRESS, resolvers: [], aliases: [], isDiverted: true },
  };
}

/** With `mayCreate` unset, nothing is changed, and the host's address may be left unknown. */
export async function chooseAttachment(
  engine: Builder,
  mayCreate: boolean,
): Promise<Attachment> {
  const { remote, rootless } = engine.facts;
  if (engine.facts.userNetwork) {
    const uplink = { host: "10.0.2.2", resolvers: [], aliases: USER_RANGES };
    return { network: userNetwork(engine.facts), extra: [], uplink };
  }
  if (rootless && !remote) {
    // Its bridge is in rootlesskit's namespace, whose forwarder can ask a stub by itself.
    const aliases = [...USER_RANGES, HOST_ADDRESS];
    const uplink = { host: HOST_ADDRESS, isHostMadeUp: true, resolvers: [], aliases };
    const extra = HOST_NAMES.map((it) => `--add-host=${it}:${HOST_ADDRESS}`);
    return { network: usualBridge(engine.facts), extra, uplink };
  }
  const isOwn = !remote && usesLocalResolver(hostNetworks());
  if (isOwn && mayCreate) await ensureOwnBridge(engine);
  const network = isOwn ? OWN_BRIDGE : usualBridge(engine.facts);
  const { host, extra = [] } = remote ? {} : await wayToHost(engine, network, HOST_NAMES);
  return { network, extra, uplink: { host, resolvers: [], aliases: [] } };
}

async function daemonResolvers(engine: Engine, access: Access): Promise<string> {
  const argv = helperArgv(engine, "resolverProbe", ["cat", "/etc/resolv.conf"], {
    root: access.helper,
  });
  return (await run(await argv)).stdout;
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
  network: string,
  known: Uplink,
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
    hidesResolvers(engine.facts, network) ? daemonResolvers(engine, access) : "",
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

/** The holder's network, and the rules that it would get now. No I/O here. */
export function planAttachment(
  config: Config,
  { network, extra, uplink: own }: Attachment,
  networks: HostNetworks,
  ofEngine?: Survey["engineNetworks"],
): PlanPart {
  const uplink = {
    ...own,
    aliases: [...own.aliases, ...beyondClosed(ofEngine?.ranges ?? [])],
    isPartlyKnown: ofEngine?.isPartlyKnown,
  };
  const published = enginePorts(config);
  return {
    network: {
      network,
      extra: [...extra, ...published.map((port) => `--publish=${formatPort(port)}`)],
      hostAddress: uplink.host,
      firewall: ruleset(policyOf(config, published), uplink, networks),
    },
    slices: [valueOf(UPLINK, uplink)],
  };
}
