/** Stops and removes a sandbox's containers. The caller holds the sandbox's lock. */

import { remove } from "../../lib/files.ts";
import { lines } from "../../lib/text.ts";
import type { ContainerInfo } from "../engine/engine.ts";
import { setAsideRedirects } from "../workspace/guard_repair.ts";
import { reclaimFiles } from "./aftercare.ts";
import { hasMirrors, refuseUnsynced } from "./flush.ts";
import { endGateway } from "./gateway.ts";
import type { Sandbox } from "./sandbox.ts";
import { endSupervisor, isUp } from "./supervision.ts";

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
  // The sandbox stays guarded until it has stopped.
  await work();
  await endSupervisor(sandbox.slot);
  setAsideRedirects(gitDirs);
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
      if (info?.isPaused) await engine.run(["unpause", name]);
      if (info?.isRunning && isMain) await reclaimFiles(sandbox);
      if (info?.isRunning) await engine.stop(name, isMain ? 10 : 0);
    }
  });
}

/** Throws if the filtered copies hold an edit that the user's folders do not. */
export async function releaseCopies(sandbox: Sandbox): Promise<void> {
  if (!hasMirrors(sandbox)) return;
  // A refusal should leave the agent at work. But only once it is stopped is the answer final.
  if (isUp(sandbox)) await refuseUnsynced(sandbox);
  await stopContainers(sandbox);
  await refuseUnsynced(sandbox);
}

/** A throwaway container whose conmon was killed never removes itself, and holds on to the volume. */
export async function removeVolume({ engine }: Sandbox, volume: string): Promise<void> {
  await engine.removeVolume(volume).catch(async () => {
    const { stdout } = await engine.run(["ps", "--all", "--quiet", `--filter=volume=${volume}`]);
    await engine.removeContainers(lines(stdout));
    await engine.removeVolume(volume);
  });
}

/** The filtered copies go with the containers. */
export async function removeContainers(sandbox: Sandbox): Promise<void> {
  const { engine, record, slot } = sandbox;
  if (record.running) await reclaimFiles(sandbox);
  await winding(
    sandbox,
    { stage: "planned" },
    () => engine.removeContainers(sandbox.containerNames),
  );
  for (const { volume } of record.mirrors ?? []) {
    await removeVolume(sandbox, volume);
    [`${volume}.jsonl`, `cookies-${volume}`].forEach((name) => remove(slot.path(name)));
  }
}
