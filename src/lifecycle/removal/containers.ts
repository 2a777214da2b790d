/** Stops and removes a sandbox's containers. The caller holds the sandbox's lock. */

import { Failure } from "../../../lib/errors.ts";
import { lstat } from "../../../lib/files.ts";
import type { ContainerInfo } from "../../engine/engine.ts";
import { reclaimFiles } from "../../inside/reclaim.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { endSupervisor, haltFile, takeHaltReason } from "../../sandbox/supervisor_client.ts";
import { traitsOf } from "../../engine/traits.ts";
import { removeVolume } from "../../inside/volumes.ts";
import { stepsFor, volumesOf } from "../features.ts";
import { goesAt } from "../../sandbox/losses.ts";

/** Notes the change first. If that fails, on a full disk, the containers must still be stopped. */
async function winding(
  sandbox: Sandbox,
  changes: Partial<Sandbox["record"]>,
  work: () => Promise<void>,
): Promise<void> {
  sandbox.record.slices.run = {};
  try {
    sandbox.update({ running: undefined, ...changes });
  } catch { /* The next command finds that the record is behind. */ }
  // It is stopping them itself. podman 4 can leave a layer mounted if a removal cuts into that.
  if (lstat(haltFile(sandbox.slot))) await endSupervisor(sandbox.slot);
  const afterwards = [];
  for (const steps of await stepsFor(sandbox)) afterwards.push(await steps.beforeStop?.(sandbox));
  // The sandbox stays guarded until it has stopped.
  await work();
  await endSupervisor(sandbox.slot);
  for (const finish of afterwards) await finish?.();
}

export async function stopContainers(
  sandbox: Sandbox,
  known?: readonly ContainerInfo[],
): Promise<void> {
  const { engine, containerNames, record } = sandbox;
  const found = known ?? await engine.containers(containerNames);
  await winding(sandbox, {}, async () => {
    for (const name of containerNames) {
      const info = found.find((it) => it.name === name);
      const isMain = name === record.containers.main;
      if (info?.isPaused) await engine.unpause(name);
      if (info?.isRunning && isMain) await reclaimFiles(sandbox);
      const isThere = info?.isRunning || info && !traitsOf(record.engine).keepsStopped;
      if (isThere) await engine.stop(name, isMain ? 10 : 0);
      if (isMain) {
        for (const steps of await stepsFor(sandbox)) await steps.stopContainers?.(sandbox);
      }
    }
  });
}

/** With the volumes that last no longer than they do. */
export async function removeContainers(sandbox: Sandbox): Promise<void> {
  const { engine, record } = sandbox;
  if (record.running) await reclaimFiles(sandbox);
  await winding(
    sandbox,
    { stage: "planned" },
    async () => {
      for (const steps of await stepsFor(sandbox)) await steps.removeContainers?.(sandbox);
      await engine.removeContainers(sandbox.containerNames);
    },
  );
  for (const volume of volumesOf(sandbox).filter((it) => goesAt(it, "container"))) {
    await removeVolume(sandbox, volume.name);
  }
}

/** A sandbox whose protections could not be put in place does not stay running. */
export async function failClosed(sandbox: Sandbox, work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    const reason = takeHaltReason(sandbox.slot);
    await stopContainers(sandbox);
    throw reason ? new Failure(`the sandbox was stopped: ${reason}`) : error;
  }
}
