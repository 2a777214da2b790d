/** Starts the containers in the one safe order: the holder, then the rules, then the sandbox. */

import { Failure, harmless } from "../../../lib/errors.ts";
import { which } from "../../../lib/process.ts";
import type { Config } from "../../config/model.ts";
import type { ContainerInfo, Creation } from "../../engine/engine.ts";
import type { EngineFacts } from "../../engine/facts.ts";
import { traitsOf } from "../../engine/traits.ts";
import { writeProfile } from "../../engine/seccomp.ts";
import { findRunsc } from "../../engine/runsc.ts";
import {
  type Access,
  localMountinfo,
  type RunningContainer,
  Sidecar,
} from "../../engine/sidecar.ts";
import { kernel } from "../../host/kernel.ts";
import type { Host } from "../../host/user.ts";
import { hostHasNft } from "../../image/helper.ts";
import { raiseLoopback, verifyFromInside, verifyFromOutside } from "../../inside/gvisor.ts";
import { carried, fixedVariables } from "../../sandbox/variables.ts";
import type { Running } from "../../sandbox/record.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { permitStart } from "../../sandbox/permit.ts";
import { connect } from "../../sandbox/supervisor_client.ts";
import { verifyContainer, verifySources } from "../../sandbox/verify.ts";
import type { RootFiles } from "../../engine/helpers.ts";
import { stepsFor } from "../features.ts";
import type { Group } from "../../engine/container.ts";
import { inodesOf } from "../plan/drift.ts";

export const INSTALL_NFT =
  "Install nftables (on Debian or Ubuntu: sudo apt install nftables), or run `sandbox net helper install`.";

/** How the rules would go in on this machine, or nothing if there is no nft to load them with. */
export function loadingMethod(
  engine: EngineFacts,
  host: Host,
  isHelperBuilt: boolean,
): Access["by"] | undefined {
  const mayEnter = !engine.remote && (host.uid === 0 || engine.rootless);
  if (mayEnter && which("nsenter") && which("nft")) return "nsenter";
  return isHelperBuilt || !engine.remote && hostHasNft() ? "helper" : undefined;
}

async function chooseAccess(
  { record, slot }: Sandbox,
  first: ContainerInfo,
  helper: RootFiles,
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

/** Creates the container if there is a `creation`, and otherwise starts the one that exists. */
async function launch(
  { engine, slot }: Sandbox,
  name: string,
  creation?: Creation,
): Promise<ContainerInfo> {
  const info = await engine.start(name, slot.folder, creation);
  if (info?.isRunning) return info;
  throw new Failure(
    `the container ${name} stopped as soon as it started`,
    "The image needs /bin/sh and sleep.",
  );
}

/** With a plan the containers are created; without one, those that exist are started. */
export async function boot(
  sandbox: Sandbox,
  config: Config,
  helper: RootFiles,
  group?: Group,
  volumesReady?: Promise<unknown>,
): Promise<Running> {
  const { engine, slot, record } = sandbox;
  const target = ({ id, pid, monitor }: ContainerInfo) => ({ id, pid, monitor });
  let access: Access | undefined;
  let holder: RunningContainer | undefined;
  const all = await stepsFor(sandbox, config);
  await using _ = await permitStart(sandbox);
  // It loads while the first container starts.
  const supervisor = connect(slot);
  supervisor.then((channel) => channel[Symbol.dispose](), harmless("whoever needs it meets this"));
  try {
    if (record.runsc && !group) await findRunsc(engine, slot.host);
    for (const steps of all) await steps.beforeStart?.(sandbox, !!group);
    const { startsAsOne, sharesFiles } = traitsOf(engine.facts);

    if (startsAsOne) await volumesReady;
    if (record.containers.holder) {
      const creation = group && { spec: group.holder!, group };
      const info = await launch(sandbox, record.containers.holder, creation);
      [holder, access] = [target(info), await chooseAccess(sandbox, info, helper)];
      await supervisor;
      for (const steps of all) {
        await steps.closeNetwork?.(sandbox, config, { info, access, spec: group?.holder });
      }
    }
    await volumesReady;
    if (group?.main.seccomp) writeProfile(group.main.seccomp, engine.facts);
    const env = carried(fixedVariables(config, slot.host));
    const started = await launch(
      sandbox,
      record.containers.main,
      group && { spec: group.main, group, env },
    );
    const main = {
      ...started,
      joined: holder?.id,
      gofer: record.runsc ? await verifyFromOutside(engine.facts, started, holder) : undefined,
    };
    access ??= await chooseAccess(sandbox, main, helper);
    const sidecar = new Sidecar(engine, access, main);
    verifyContainer(main, record.binds);
    const mountinfo = sharesFiles ? await sidecar.mountinfo() : undefined;
    if (mountinfo === "") {
      throw new Failure("the sandbox's mounts cannot be read, and so cannot be checked");
    }
    // The gofer refuses writes by itself, whatever its mounts say.
    const binds = main.gofer
      ? record.binds.map((it) => ({ ...it, readonly: false }))
      : record.binds;
    verifySources(binds, mountinfo ?? "", access.isLocal ? (await kernel()).mounts : []);
    if (main.gofer) await verifyFromInside(sandbox);
    if (main.gofer && !holder) await raiseLoopback(sidecar);
    const joinable = [holder?.id, record.containers.holder].map((it) => `container:${it}`);
    if (!(holder ? joinable : ["none"]).includes(main.network)) {
      throw new Failure("the sandbox did not start behind its firewall, so nothing was run");
    }
    return {
      holder,
      main: { ...target(main), joined: main.joined, gofer: main.gofer },
      access,
      inodes: inodesOf(config),
      isReady: false,
    };
  } finally {
    // A failure is cleaned up after this, and must find the supervisor there to end it.
    await Promise.allSettled([supervisor]);
  }
}
