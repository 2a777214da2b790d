/** A record of the first release does not say where its engine is, so a terminal may lead to another. */

import { Failure } from "../../lib/errors.ts";
import { detectEngine } from "../engine/select/detect.ts";
import { localMountinfo } from "../engine/sidecar.ts";
import type { Sandbox } from "./sandbox.ts";

/** Throws if the kernel has the sandbox running, and this terminal's engine does not know it. */
export async function checkEngine(sandbox: Sandbox): Promise<void> {
  const { engine, running } = sandbox.record;
  if (engine.endpoint || !running?.access.isLocal || !await localMountinfo(running.main)) return;
  if ((await sandbox.engine.containers([running.main.id])).length) return;
  throw new Failure(
    `the sandbox is still running, but the ${engine.name} that this terminal leads to does not know it`,
    "Set DOCKER_CONTEXT, DOCKER_HOST or CONTAINER_HOST as it was when the sandbox was created.",
  );
}

/**
 * Stores this terminal's engine as the sandbox's own, if it has the container. Says whether the
 * record now names one. The caller holds the sandbox's lock.
 */
export async function learnEngine(sandbox: Sandbox): Promise<boolean> {
  const { slot, record: { engine, containers } } = sandbox;
  if (engine.endpoint) return true;
  if (!(await sandbox.engine.containers([containers.main])).length) return false;
  const { endpoint } = await detectEngine(slot.host, { runtime: engine.name, kubernetes: {} });
  sandbox.update({ engine: { ...engine, endpoint } });
  return true;
}
