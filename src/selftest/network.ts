/** Checks that the LAN and the host are closed. Only listeners that we start are ever contacted. */

import { traitsOf } from "../engine/traits.ts";
import { covers, parseRange, parseRanges } from "../../lib/address.ts";
import { describeError } from "../../lib/errors.ts";
import { attempt } from "../../lib/process.ts";
import { lines } from "../../lib/text.ts";
import { HOST_TOKEN, parseLanRule } from "../config/schema/network_rules.ts";
import { parseRouters, ROUTE_TABLES } from "../host/routers.ts";
import { listRules, TABLE } from "../network/rules/firewall.ts";
import {
  type Check,
  type CheckGroup,
  fail,
  judged,
  type Judgement,
  pass,
  REPORT_IT,
  type Result,
  skip,
  type Subject,
} from "./check.ts";
import {
  describeTarget,
  type DialResult,
  lanAddress,
  listen,
  type Listener,
  tryTargets,
} from "./targets.ts";
import { NETWORK, UPLINK } from "../network/slices.ts";
import { namespaceOf } from "../network/calls.ts";

const REMEDY = `Run \`sandbox doctor\`, and stop the sandbox until this passes. ${REPORT_IT}`;

const openOnly = (lanAccess: string[]): string =>
  `network.lan-access = ${JSON.stringify(lanAccess)}\n`;

export const FIREWALL_CHECK: Check = {
  id: "firewall",
  remedy: REMEDY,
  async judge(_, { sandbox }) {
    const listing = await listRules(sandbox.sidecar("main"));
    return listing === sandbox.read(NETWORK)?.firewall?.listing
      ? pass(`the kernel holds the rules that were loaded (${lines(listing).length} lines)`)
      : fail("the rules have been removed or changed");
  },
};

export const NO_NETWORK_CHECK: Check = {
  id: "network-none",
  remedy: REMEDY,
  probe: () => "cat /proc/net/dev",
  judge(output) {
    // Some kernels put these idle tunnel devices into every namespace.
    const devices = [...output.matchAll(/^\s*([\w.-]+):/gm)].map((it) => it[1]!).filter((it) =>
      !/^(tunl|sit|gre|erspan|ip6?_?(tnl|gre|vti))/.test(it)
    );
    return `${devices}` === "lo"
      ? pass("its only network device is loopback")
      : fail(`it has the devices ${devices.join(", ")}`);
  },
};

/** With no uplink, nothing gets out that the gateway does not carry. */
export const NO_UPLINK_CHECK: Check = { ...NO_NETWORK_CHECK, id: "no-uplink" };

function judgeClosed(
  subject: Subject,
  target: Listener | undefined,
  closed?: DialResult,
  opened?: DialResult,
): Judgement {
  if (!target || !closed) return skip("this machine has no such address to listen on");
  const name = `${target.protocol} ${describeTarget(target)}`;
  const { lanAccess, allow } = subject.config.network;
  const rules = [...lanAccess.map(parseLanRule), ...allow.filter(({ host }) => parseRange(host))];
  if (closed.gotThrough) {
    const isMeant = !subject.canaries && rules.some(({ port }) => port === undefined);
    return isMeant
      ? skip(`${name} is open, and the config has an address rule for every port`)
      : fail(`the sandbox reached ${name}`);
  }
  if (!closed.wasMade) return skip("the image has no tool to connect with");
  if (!opened) return pass(`our listener on ${name} was not reached`);
  return opened.gotThrough
    ? pass(`${name} was refused, and answered once allowed`)
    : skip(`${name} cannot be reached even when allowed, so its refusal shows nothing`);
}

/** In a throwaway each refusal gets a control: the same target is opened and must answer. */
async function checkClosed(subject: Subject): Promise<Result[]> {
  const { reconfigure } = subject;
  using stack = new DisposableStack();
  const host = subject.sandbox.read(UPLINK)?.host;
  const onLan = (family: 4 | 6) => {
    const address = lanAddress(family);
    try {
      return address ? stack.use(listen("tcp", address, address)) : undefined;
    } catch {
      // An address may be listed and not yet usable. Its check is then skipped, and says so.
      return undefined;
    }
  };
  const toHost = () => host ? stack.use(listen("tcp", host)) : undefined;
  const named = {
    "host-closed": toHost(),
    "lan-ipv4": onLan(4),
    "lan-ipv6": onLan(6),
    "udp-closed": host ? stack.use(listen("udp", host)) : undefined,
  };
  const targets = Object.values(named).filter((target) => target !== undefined);
  const closed = await tryTargets(subject, targets);
  const unnamed = toHost();
  await reconfigure?.(
    openOnly(
      targets.map((it) =>
        `${it.protocol}://${it.address === host ? `${HOST_TOKEN}:${it.port}` : describeTarget(it)}`
      ),
    ),
  );
  const opened = reconfigure &&
    await tryTargets(subject, [...targets, ...unnamed ? [unnamed] : []]);

  const verdicts = Object.entries(named).map(([id, target]): [string, Judgement] => [
    id,
    judgeClosed(subject, target, target && closed.get(target), target && opened?.get(target)),
  ]);
  const refused = targets.filter(({ protocol }) => protocol === "tcp").map((it) => closed.get(it)!)
    .filter((it) => it.wasMade && !it.gotThrough);
  const slowest = Math.max(...refused.map((it) => it.milliseconds));
  verdicts.push([
    "prompt-refusal",
    !refused.length
      ? skip("no connection was refused")
      : !refused.some((it) => it.isHung)
      ? pass(`refused within ${Math.max(slowest, 10)} ms`)
      : fail("a closed address hangs instead of refusing"),
  ]);
  if (opened && unnamed) {
    verdicts.push([
      "lan-access",
      opened.get(unnamed)!.gotThrough
        ? fail(`port ${unnamed.port} opened along with the one that was named`)
        : opened.get(named["host-closed"]!)!.gotThrough
        ? pass("the named port of the host opened, and the next stayed closed")
        : skip("the host cannot be reached even when allowed; it may have a firewall of its own"),
    ]);
  }
  return Promise.all(verdicts.map(([id, verdict]) => judged(id, REMEDY, () => verdict)));
}

/**
 * pasta and slirp4netns can lead a router's address to the host's loopback. A real router is not ours
 * to dial, so it is the kernel's rules that must show each one to be closed.
 */
export const ROUTERS_CHECK: Check = {
  id: "routers-closed",
  remedy: REMEDY,
  probe: () => `cat ${ROUTE_TABLES.join(" ")}`,
  async judge(output, { sandbox, config }) {
    if (config.network.lanAccess.includes("*")) return skip('the config has lan-access = ["*"]');
    const listing = await listRules(sandbox.sidecar("main"));
    const closed = parseRanges(
      [...listing.matchAll(/daddr (\S+) goto refuse/g)].map((it) => it[1]!),
    );
    // gVisor's own table leaves IPv6 out.
    const outside = ROUTE_TABLES.map((it) =>
      it.replace("/proc", `/proc/${namespaceOf(sandbox).target.pid}`)
    );
    const tables = sandbox.record.runsc ? (await attempt(["cat", ...outside])).stdout : output;
    const routers = parseRanges(parseRouters(tables));
    const open = routers.find((router) => !closed.some((range) => covers(range, router)));
    if (open) return fail(`its router ${open.text} is open, and may lead to the host's loopback`);
    return routers.length
      ? pass(`the rules refuse ${routers.map(({ text }) => text).join(" and ")}`)
      : skip("it has no router");
  },
};

/** These leave the sandbox stopped. */
export const FAIL_CLOSED_CHECKS: readonly Check[] = [{
  id: "fails-closed",
  remedy: REMEDY,
  async judge(_, { sandbox, reconfigure }) {
    const { lanAccess } = sandbox.read(NETWORK)!.plan.firewall!;
    await sandbox.sidecar("holder").nft(["-f", "-"], `delete table ${TABLE}\n`);
    const refusal = await reconfigure!(openOnly(lanAccess)).then(() => undefined, describeError);
    return refusal?.includes("firewall")
      ? pass("with its rules deleted, the sandbox took no command")
      : fail(refusal ?? "a command would run with the rules gone");
  },
}, {
  id: "restart",
  remedy: REMEDY,
  async judge(_, { sandbox: { engine, record } }) {
    return await engine.restart(record.containers.holder!)
      ? fail("the engine restarted the network without its rules")
      : traitsOf(record.engine).keepsStopped
      ? pass("the engine cannot restart the network without its rules")
      : pass("its pod was deleted, so there is nothing to restart without the rules");
  },
}];

export const CLOSED_CHECKS: CheckGroup = {
  ids: ["host-closed", "lan-ipv4", "lan-ipv6", "udp-closed", "prompt-refusal", "lan-access"],
  run: checkClosed,
};
