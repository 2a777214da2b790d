/** Stops and removes a sandbox's containers. The caller holds the sandbox's lock. */

import { lstat, remove } from "../../../lib/files.ts";
import type { ContainerInfo } from "../../engine/engine.ts";
import { reclaimFiles } from "../../inside/reclaim.ts";
import { collectStopped } from "../../provision/detached/collect.ts";
import { DetachedRun } from "../../provision/detached/run.ts";
import { endOldGateway } from "../../network/apply.ts";
import { checkEngine } from "../../sandbox/own_engine.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { removeServices, stopServices } from "../../provision/services/containers.ts";
import { endSupervisor, haltFile, tryConnecting } from "../../sandbox/supervisor_client.ts";
import { traitsOf } from "../../engine/traits.ts";

/** Notes the change first. If that fails, on a full disk, the containers must still be stopped. */
async function winding(
  sandbox: Sandbox,
  changes: Partial<Sandbox["record"]>,
  work: () => Promise<void>,
): Promise<void> {
  await checkEngine(sandbox);
  try {
    sandbox.update({ running: undefined, ...changes });
  } catch { /* The next command finds that the record is behind. */ }
  // It is stopping them itself. podman 4 can leave a layer mounted if a removal cuts into that.
  if (lstat(haltFile(sandbox.slot))) await endSupervisor(sandbox.slot);
  // The companion may be a container in the holder's network, and it ends with the link.
  using supervisor = await tryConnecting(sandbox.slot);
  await supervisor?.ask({ call: "unlink" }).catch(() => {});
  await endOldGateway(sandbox.slot);
  // Behind a link that was broken, it has not heard.
  if (sandbox.engine.facts.remote) await sandbox.engine.removeContainers([sandbox.companionName]);
  const detached = DetachedRun.openIn(sandbox.slot);
  // The sandbox stays guarded until it has stopped.
  await work();
  await endSupervisor(sandbox.slot);
  await collectStopped(sandbox, detached);
  if (sandbox.record.kit) remove(sandbox.record.kit.folder);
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
      if (isMain) await stopServices(sandbox);
    }
  });
}

/** A throwaway container whose conmon was killed never removes itself, and holds on to the volume. */
export function removeVolume({ engine }: Sandbox, volume: string): Promise<void> {
  return engine.removeVolume(volume, true);
}

/** The filtered copies go with the containers. */
export async function removeContainers(sandbox: Sandbox): Promise<void> {
  const { engine, record, slot } = sandbox;
  if (record.running) await reclaimFiles(sandbox);
  await winding(
    sandbox,
    { stage: "planned" },
    () => removeServices(sandbox).then(() => engine.removeContainers(sandbox.containerNames)),
  );
  for (const { volume } of record.mirrors ?? []) {
    await removeVolume(sandbox, volume);
    [`${volume}.jsonl`, `${volume}.drafts`].forEach((name) => remove(slot.path(name)));
  }
}

/** A sandbox whose protections could not be put in place does not stay running. */
export async function failClosed(sandbox: Sandbox, work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    await stopContainers(sandbox);
    throw error;
  }
}
