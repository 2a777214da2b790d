/** Starts the containers in the one safe order: the holder, then the rules, then the sandbox. */

import { Failure } from "../../lib/errors.ts";
import { makePrivateFolder, remove } from "../../lib/files.ts";
import { which } from "../../lib/process.ts";
import type { Config } from "../config/model.ts";
import { containerArguments, type ContainerSpec } from "../engine/container.ts";
import type { ContainerInfo } from "../engine/engine.ts";
import type { EngineFacts } from "../engine/facts.ts";
import { type Access, localMountinfo, Sidecar } from "../engine/sidecar.ts";
import { kernel } from "../host/kernel.ts";
import { hostNetworks } from "../host/networks.ts";
import type { Host } from "../host/user.ts";
import { hostHasNft } from "../image/helper.ts";
import { listRules, loadRules } from "../network/firewall.ts";
import { divertRoutes } from "../network/gateway/divert.ts";
import { ruleset } from "../network/rules.ts";
import { hasIpv6Stack, learnUplink } from "../network/uplink.ts";
import { layOut } from "../tools/kit.ts";
import { carried, fixedVariables } from "./environment.ts";
import { basisOf, policyOf } from "./request.ts";
import type { Running, Sandbox } from "./sandbox.ts";
import { type Survey, ticketPath } from "./survey.ts";
import { verifyContainer, verifySources } from "./verify.ts";

export const INSTALL_NFT =
  "Install nftables (on Debian or Ubuntu: sudo apt install nftables), or run `sandbox net helper install`.";

/** How the rules would go in on this machine, or nothing if there is no nft to load them with. */
export function loadingMethod(
  engine: EngineFacts,
  host: Host,
  isHelperBuilt: boolean,
): Access["by"] | undefined {
  const mayEnter = !engine.remote && (host.uid === 0 || engine.userNetwork !== undefined);
  if (mayEnter && which("nsenter") && which("nft")) return "nsenter";
  return isHelperBuilt || !engine.remote && hostHasNft() ? "helper" : undefined;
}

async function chooseAccess(
  { record, slot }: Sandbox,
  first: ContainerInfo,
  helper: Access["helper"],
): Promise<Access> {
  const isLocal = !record.engine.remote && await localMountinfo(first) !== "";
  const method = loadingMethod(record.engine, slot.host, !helper.binds.length);
  if (!method && record.containers.holder) {
    throw new Failure(
      "nft is not installed, so the LAN cannot be closed and nothing was run",
      INSTALL_NFT,
    );
  }
  return { by: isLocal && method === "nsenter" ? "nsenter" : "helper", isLocal, helper };
}

/** Creates the container if there is a `spec`, and otherwise starts the one that exists. */
async function launch(
  sandbox: Sandbox,
  name: string,
  spec?: ContainerSpec,
  env?: Record<string, string>,
): Promise<ContainerInfo> {
  const { engine, slot } = sandbox;
  const args = spec
    ? ["run", "--detach", ...containerArguments(engine.facts, await kernel(), spec)]
    : ["start", name];
  await engine.run(args, { env, cwd: slot.folder });
  const [info] = await engine.containers([name]);
  if (info?.isRunning) return info;
  throw new Failure(
    `the container ${name} stopped as soon as it started`,
    "The image needs /bin/sh and sleep.",
  );
}

/** With a survey the containers are created; without one, those that exist are started. */
export async function boot(
  sandbox: Sandbox,
  config: Config,
  helper: Access["helper"],
  survey?: Survey,
): Promise<Running> {
  const { engine, slot, record } = sandbox;
  const target = ({ id, pid, monitor }: ContainerInfo) => ({ id, pid, monitor });
  let access: Access | undefined;
  let network: Pick<Running, "holder" | "firewall"> = {};
  makePrivateFolder(ticketPath(slot));
  try {
    if (record.kit) layOut(record.kit, config, slot.host);
    if (record.containers.holder) {
      const holder = await launch(sandbox, record.containers.holder, survey?.plan.holder);
      access = await chooseAccess(sandbox, holder, helper);
      if (survey) {
        record.uplink = await learnUplink(engine, survey.facts.attachment!.uplink, holder, access);
      }
      const policy = policyOf(config);
      const rules = ruleset(policy, record.uplink!, hostNetworks());
      const outside = new Sidecar(engine, access, holder);
      const [firewall] = await Promise.all([
        loadRules(outside, rules),
        record.uplink!.isDiverted && outside.ip(divertRoutes(hasIpv6Stack())),
      ]);
      network = { holder: target(holder), firewall: { ...firewall, policy } };
    }
    const env = carried(fixedVariables(config, slot.host));
    const main = await launch(sandbox, record.containers.main, survey?.plan.main, env);
    access ??= await chooseAccess(sandbox, main, helper);
    const sidecar = new Sidecar(engine, access, main);
    verifyContainer(main, record.binds);
    const [mountinfo, listing] = await Promise.all([
      sidecar.mountinfo(),
      network.firewall && listRules(sidecar),
    ]);
    if (!mountinfo) {
      throw new Failure("the sandbox's mounts cannot be read, and so cannot be checked");
    }
    verifySources(record.binds, mountinfo, access.isLocal ? (await kernel()).mounts : []);
    if (listing !== network.firewall?.listing) {
      throw new Failure("the sandbox did not start behind its firewall, so nothing was run");
    }
    return {
      ...network,
      main: target(main),
      access,
      guards: [],
      gitDirs: [],
      basis: basisOf(config),
      isReady: false,
    };
  } finally {
    remove(ticketPath(slot));
  }
}
