/**
 * Takes the services from what is observed to what the config wants, and leaves the agent's container
 * alone. The caller holds the sandbox's lock, and has seen that the rules are in.
 */

import { describeError, Failure } from "../../../lib/errors.ts";
import { randomHex } from "../../../lib/hash.ts";
import { isAlive } from "../../../lib/process.ts";
import { progress, warn } from "../../../lib/report.ts";
import { warnOnce } from "../../sandbox/notices.ts";
import type { Config } from "../../config/model.ts";
import type { ContainerInfo } from "../../engine/engine.ts";
import { clientOf, startService } from "../../engine/services.ts";
import { ensurePulled } from "../../image/pull.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import {
  hashOf,
  namesOf,
  RUNNING_SERVICES,
  SERVICE_VOLUMES,
  type ServiceRecord,
  SERVICES,
  servicesOf,
} from "./slices.ts";
import {
  createBeside,
  neighbourOf,
  removeBeside,
  verifyBeside,
  verifyStarted,
} from "./containers.ts";
import { endOfLog } from "./log.ts";
import { nameInSandbox, nameInService } from "./names.ts";
import { planService, serviceVariables } from "./plan.ts";
import { awaitReady } from "./readiness.ts";
import { without } from "../../../lib/json.ts";

/** With no `made`, the service is forgotten. With no `pid`, it is not ready. */
function recordService(sandbox: Sandbox, name: string, made?: ServiceRecord, pid?: number): void {
  const { names, pids } = sandbox.read(RUNNING_SERVICES);
  const services = servicesOf(sandbox);
  sandbox.set(SERVICES, made ? { ...services, [name]: made } : without(services, name));
  sandbox.write(RUNNING_SERVICES, {
    names,
    pids: pid ? { ...pids, [name]: pid } : without(pids, name),
  });
}

/** An error of the engine's does not say which service it is about. */
export async function starting<T>(what: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const [message, remedy] = error instanceof Failure
      ? [error.message, error.remedy]
      : [describeError(error)];
    throw new Failure(`${what} could not be started: ${message}`, remedy);
  }
}

export async function pullBeside(
  { engine }: Sandbox,
  image: string,
  approve?: () => Promise<void>,
): Promise<void> {
  await ensurePulled(clientOf(engine), image, approve, "Check the name, and the engine's network.");
}

async function create(sandbox: Sandbox, config: Config, name: string): Promise<void> {
  const { engine, slot } = sandbox;
  const service = config.services[name]!;
  const variables = serviceVariables(service, slot.host);
  for (const [key, text] of Object.entries(service.envs)) {
    if (Object.hasOwn(variables, key)) continue;
    warnOnce(slot, `${text} is not set here, so the service ${name} has no ${key}.`);
  }
  await pullBeside(sandbox, service.image);
  // A new name each time, so that a volume whose record was lost is never taken for a new one.
  const volumes = { ...sandbox.read(SERVICE_VOLUMES) };
  const volumeFor = (key: string) => volumes[key] ??= `ws-${slot.id}-${randomHex(3)}-${name}`;
  const spec = planService(config, await neighbourOf(sandbox), name, variables, volumeFor);
  sandbox.set(SERVICE_VOLUMES, volumes);
  recordService(sandbox, name, {
    container: spec.name,
    image: service.image,
    volumes: service.volumes,
    hash: await hashOf(service),
    names: namesOf(config),
  });
  for (const { source } of spec.binds!) await engine.ensureVolume(source, spec.labels!);
  await createBeside(sandbox, spec, variables);
}

/** Removes those that are of no more use, and gives the containers of the others. */
async function removeOutdated(
  sandbox: Sandbox,
  config: Config,
): Promise<Map<string, ContainerInfo>> {
  const made = Object.entries(servicesOf(sandbox));
  const found = await sandbox.engine.containers(made.map(([, { container }]) => container));
  const kept = new Map<string, ContainerInfo>();
  for (const [name, { container, hash, wasReady }] of made) {
    const info = found.find((it) => it.name === container);
    const isWanted = Object.hasOwn(config.services, name);
    const isSound = info && wasReady && !info.isPaused && !(info.monitor && !isAlive(info.monitor));
    if (isWanted && isSound && hash === await hashOf(config.services[name]!)) {
      kept.set(name, info);
      continue;
    }
    if (!isWanted) progress(`Removing the service ${name}`);
    if (info) await removeBeside(sandbox, [info]);
    recordService(sandbox, name);
  }
  return kept;
}

async function bringUp(
  sandbox: Sandbox,
  config: Config,
  name: string,
  info?: ContainerInfo,
): Promise<void> {
  const { engine } = sandbox;
  const [service, names, { pids }] = [
    config.services[name]!,
    namesOf(config),
    sandbox.read(RUNNING_SERVICES),
  ];
  const wasUp = Object.hasOwn(pids, name);
  if (!info?.isRunning) {
    if (info && wasUp) {
      const log = await endOfLog(engine, info.name);
      warn(`the service ${name} had ended with status ${info.exitCode}. ${log}`);
      recordService(sandbox, name, servicesOf(sandbox)[name]);
    }
    progress(`Starting the service ${name}`);
    await starting(`the service ${name}`, async () => {
      if (info) await verifyBeside(sandbox, info);
      else await create(sandbox, config, name);
      const { container } = servicesOf(sandbox)[name]!;
      await startService(engine, container);
      await verifyStarted(sandbox, container);
    });
  }
  const made = servicesOf(sandbox)[name]!;
  if (made.names !== names) await nameInService(sandbox, name, names);
  const isReady = info?.isRunning && wasUp && pids[name] === info.pid;
  const { pid } = isReady ? info : await awaitReady(sandbox, name, service);
  recordService(sandbox, name, { ...made, names, wasReady: true }, pid);
}

export async function applyServices(sandbox: Sandbox, config: Config): Promise<void> {
  const names = namesOf(config);
  const hadAny = Object.keys(servicesOf(sandbox)).length > 0;
  // Before any is removed, so that a slip in an image's name leaves the old one running.
  for (const [name, service] of Object.entries(config.services)) {
    if ((servicesOf(sandbox)[name]?.image ?? service.image) === service.image) continue;
    await starting(`the service ${name}`, () => pullBeside(sandbox, service.image));
  }
  if (sandbox.read(RUNNING_SERVICES).names !== names || hadAny && !names) {
    await nameInSandbox(sandbox, names);
    sandbox.write(RUNNING_SERVICES, { ...sandbox.read(RUNNING_SERVICES), names });
  }
  const kept = await removeOutdated(sandbox, config);
  // One after another, so that a later one may rely on an earlier.
  for (const name of Object.keys(config.services)) {
    await bringUp(sandbox, config, name, kept.get(name));
  }
}
