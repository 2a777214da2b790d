/** `stop` and `down`. Neither reads the config, so both work when it is broken. */

import { DamagedFile } from "../../lib/stored.ts";
import { lstat } from "../../lib/files.ts";
import { warn } from "../../lib/report.ts";
import { commandLine } from "../../lib/text.ts";
import { allEngines } from "../engine/detect.ts";
import { Engine } from "../engine/engine.ts";
import { HELPER_IMAGE } from "../image/helper.ts";
import { flush, mention } from "./flush.ts";
import { endGateway } from "./gateway.ts";
import { LABELS, type Sandbox, type Slot } from "./sandbox.ts";
import { endSupervisor } from "./supervision.ts";
import { releaseCopies, removeContainers, removeVolume, stopContainers } from "./teardown.ts";

/** Says whether it was running. */
export async function stop(slot: Slot): Promise<boolean> {
  if (!slot.load()) return false;
  using _ = await slot.lock();
  const sandbox = slot.load();
  if (!sandbox) return false;
  const found = await sandbox.engine.containers(sandbox.containerNames);
  const wasRunning = found.some(({ isRunning }) => isRunning);
  await stopContainers(sandbox, found);
  if (sandbox.isSnapshot && wasRunning) await (await import("./snapshot.ts")).drain(sandbox);
  if (wasRunning) mention(await flush(sandbox));
  return wasRunning;
}

/** The container is never started, and an archive keeps the agent's .git away from host git. */
function describeKept(engine: Engine, volume: string): string {
  const call = (...args: string[]) => commandLine(engine.argv(...args));
  return `kept the ${engine.facts.name} volume ${volume}, which may hold the agent's work. To get it:
  ${call("create", `--name=${volume}`, `--volume=${volume}:/work`, HELPER_IMAGE, "true")}
  ${call("cp", `${volume}:/work/.`, "-")} >${volume}.tar
  ${call("rm", volume)}`;
}

/** Without a record, labels are all there is to go by, and nothing shows what a volume holds. */
async function removeByLabel(slot: Slot, discard: boolean): Promise<void> {
  const label = `${LABELS.id}=${slot.id}`;
  await Promise.all([endSupervisor(slot), endGateway(slot)]);
  for (const engine of (await allEngines(slot.host)).map((facts) => new Engine(facts))) {
    await engine.removeContainers(await engine.labelled("container", label));
    for (const volume of await engine.labelled("volume", label)) {
      if (discard) await engine.removeVolume(volume);
      else warn(describeKept(engine, volume));
    }
  }
}

async function remove(sandbox: Sandbox, discard: boolean): Promise<void> {
  const { workspace: { volume }, ownerPid, toolVolumes = [] } = sandbox.record;
  const isThrowaway = ownerPid !== undefined;
  if (volume && !isThrowaway) {
    await (await import("./snapshot.ts")).releaseWorkspace(sandbox, discard);
  }
  if (!discard) await releaseCopies(sandbox);
  else if (!isThrowaway) await flush(sandbox).catch(() => {});
  await removeContainers(sandbox);
  for (const name of [volume ?? [], toolVolumes].flat()) await removeVolume(sandbox, name);
}

/** Says whether there was anything to remove. */
export async function down(slot: Slot, discard: boolean): Promise<boolean> {
  if (!lstat(slot.folder)) return false;
  using _ = await slot.lock();
  let sandbox: Sandbox | undefined;
  let isDamaged = false;
  try {
    sandbox = slot.load();
  } catch (error) {
    if (!(isDamaged = error instanceof DamagedFile)) throw error;
    await removeByLabel(slot, discard);
  }
  if (sandbox) await remove(sandbox, discard);
  slot.erase();
  return sandbox !== undefined || isDamaged;
}
