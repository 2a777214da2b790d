/** Stops and removes a sandbox's containers. The caller holds the sandbox's lock. */

import type { ContainerInfo } from "../engine/engine.ts";
import { setAsideRedirects } from "../workspace/guard_repair.ts";
import { reclaimFiles } from "./aftercare.ts";
import { endGateway } from "./gateway.ts";
import type { Sandbox } from "./sandbox.ts";
import { endSupervisor } from "./supervision.ts";

/** Notes the change first. If that fails, on a full disk, the containers must still be stopped. */
async function winding(
  sandbox: Sandbox,
  changes: Partial<Sandbox["record"]>,
  work: () => Promise<void>,
): Promise<void> {
  const gitDirs = sandbox.record.running?.gitDirs ?? [];
  try {
    sandbox.update({ running: undefined, ...changes });
  } catch { /* The next command finds that the record is behind. */ }
  // The relay may be a container in the holder's network, and it ends with the gateway.
  await endGateway(sandbox.slot);
  await work();
  await endSupervisor(sandbox.slot);
  setAsideRedirects(gitDirs);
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
      if (info?.isPaused) await engine.run(["unpause", name]);
      if (info?.isRunning && isMain) await reclaimFiles(sandbox);
      if (info?.isRunning) await engine.stop(name, isMain ? 10 : 0);
    }
  });
}

export async function removeContainers(sandbox: Sandbox): Promise<void> {
  if (sandbox.record.running) await reclaimFiles(sandbox);
  await winding(
    sandbox,
    { stage: "planned" },
    () => sandbox.engine.removeContainers(sandbox.containerNames),
  );
}
