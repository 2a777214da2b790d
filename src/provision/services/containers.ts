/** Makes, stops and removes the containers beside a sandbox. The caller holds the sandbox's lock. */

import { Failure } from "../../../lib/errors.ts";
import type { ContainerInfo } from "../../engine/engine.ts";
import { findRunsc } from "../../engine/runsc.ts";
import { createService, type ServiceSpec } from "../../engine/services.ts";
import { verifyFromOutside } from "../../inside/gvisor.ts";
import { ownerId, type Sandbox } from "../../sandbox/sandbox.ts";
import type { Variables } from "../../sandbox/variables.ts";
import { verifyContainer } from "../../sandbox/verify.ts";
import { joinedBy, type Neighbour } from "./plan.ts";
import { SERVICE_LABEL, SERVICES, servicesOf } from "./slices.ts";
import { UPLINK } from "../../network/slices.ts";
import type { Bind } from "../../engine/container.ts";

/** For a database to write out what it has. */
const GRACE_SECONDS = 10;

export async function neighbourOf(sandbox: Sandbox): Promise<Neighbour> {
  const { slot, record } = sandbox;
  return {
    ...record,
    hostAddress: sandbox.read(UPLINK)?.host,
    id: slot.id,
    owner: await ownerId(slot.host),
  };
}

/** An engine's own config can add to a container, so this is asked before anything in it runs. */
export async function verifyBeside(
  { engine, slot, record }: Sandbox,
  info: ContainerInfo | undefined,
  binds: readonly Bind[] = [],
): Promise<void> {
  const { holder, main } = record.running!;
  const joinable = [(holder ?? main).id, joinedBy(record)].map((it) => `container:${it}`);
  if (!info || !joinable.includes(info.network)) {
    throw new Failure("the engine did not put it behind the sandbox's firewall");
  }
  verifyContainer(info, binds);
  if (record.runsc) await findRunsc(engine, slot.host);
}

/** Under gVisor, it is held to the same as the sandbox, and removed if it falls short. */
export async function verifyStarted({ engine, record }: Sandbox, container: string): Promise<void> {
  if (!record.runsc) return;
  const { holder, main } = record.running!;
  const running = async () => (await engine.containers([container])).find((it) => it.isRunning);
  const info = await running();
  if (!info) return;
  await verifyFromOutside(engine.facts, info, holder ?? main).catch(async (error) => {
    // Why it has ended is for its log to say.
    if (!await running()) return;
    await engine.removeContainers([container]);
    throw error;
  });
}

/** Leaves a container that has been checked and has not been started, or none. */
export async function createBeside(
  sandbox: Sandbox,
  spec: ServiceSpec,
  variables: Variables,
): Promise<void> {
  const { engine } = sandbox;
  try {
    await createService(engine, spec, variables);
    await verifyBeside(sandbox, (await engine.containers([spec.name]))[0], spec.binds);
  } catch (error) {
    await engine.removeContainers([spec.name]);
    throw error;
  }
}

/** Its services, and the MCP servers of its sessions. Without `services`, there never was one. */
export async function containersBeside(sandbox: Sandbox): Promise<ContainerInfo[]> {
  const { engine, slot } = sandbox;
  if (!sandbox.read(SERVICES)) return [];
  return await engine.containers(await engine.labelled("container", `${SERVICE_LABEL}=${slot.id}`));
}

export function isService(sandbox: Sandbox, { name }: ContainerInfo): boolean {
  return Object.values(servicesOf(sandbox)).some(({ container }) => container === name);
}

/** One that cannot be stopped is removed. Its volumes stay. */
async function stopAll(
  { engine }: Sandbox,
  containers: readonly ContainerInfo[],
  graceSeconds: number,
): Promise<void> {
  await Promise.all(
    containers.filter(({ isRunning }) => isRunning).map(({ id }) =>
      engine.stop(id, graceSeconds).catch(() => engine.removeContainers([id]))
    ),
  );
}

export async function removeBeside(
  sandbox: Sandbox,
  containers: readonly ContainerInfo[],
): Promise<void> {
  await stopAll(sandbox, containers.filter((it) => isService(sandbox, it)), GRACE_SECONDS);
  await sandbox.engine.removeContainers(containers.map(({ id }) => id));
}

/** A session's MCP server is of no use once it has stopped, and so goes. */
export async function stopServices(sandbox: Sandbox, graceSeconds = GRACE_SECONDS): Promise<void> {
  const all = await containersBeside(sandbox);
  await stopAll(sandbox, all.filter((it) => isService(sandbox, it)), graceSeconds);
  await removeBeside(sandbox, all.filter((it) => !isService(sandbox, it)));
}

export async function removeServices(sandbox: Sandbox): Promise<void> {
  await removeBeside(sandbox, await containersBeside(sandbox));
}
