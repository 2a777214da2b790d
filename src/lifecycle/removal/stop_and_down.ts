/** `stop` and `down`. Neither reads the config, so both work when it is broken. */

import { describeError, Failure } from "../../../lib/errors.ts";
import { DamagedFile } from "../../../lib/stored.ts";
import { lstat } from "../../../lib/files.ts";
import { warn } from "../../../lib/report.ts";
import { allEngines } from "../../engine/select/detect.ts";
import type { Engine } from "../../engine/engine.ts";
import { helperImage } from "../../image/helper.ts";
import { checkArchivePath, type Holdings, saveArchive } from "./archive.ts";
import { keepFiles, keepLooseFiles } from "./kept_files.ts";
import { bringOver, refusal, refuseLoss, refuseUnrecordedLoss, waysOut } from "./losses.ts";
import { LABELS, type Sandbox, type Slot } from "../../sandbox/sandbox.ts";
import { endSupervisor } from "../../sandbox/supervisor_client.ts";
import { rescueRepositories } from "./rescue.ts";
import { removeContainers, stopContainers } from "./containers.ts";
import { removeVolume } from "../../inside/volumes.ts";
import { openEngine } from "../../engine/select/open.ts";
import { loadWhole, stepsFor, volumesOf } from "../features.ts";
import { goesAt } from "../../sandbox/losses.ts";

/** Says whether it was running. */
export async function stop(slot: Slot): Promise<boolean> {
  if (!slot.load()) return false;
  using _ = await slot.lock();
  const sandbox = slot.load();
  if (!sandbox) return false;
  const found = await sandbox.engine.containers(sandbox.containerNames);
  const wasRunning = found.some(({ isRunning }) => isRunning);
  // The agent must not be able to keep itself from being stopped.
  await rescueRepositories(sandbox).catch((error) =>
    warn(`repositories outside its volumes could not be kept: ${describeError(error)}`)
  );
  await stopContainers(sandbox, found);
  if (wasRunning) { for (const steps of await stepsFor(sandbox)) await steps.afterStop?.(sandbox); }
  return wasRunning;
}

function describeKept(engine: Engine, volume: string): string {
  const steps = engine.describeVolume(volume, helperImage(engine.facts)).replace(/^/gm, "  ");
  return `kept the ${engine.facts.name} volume ${volume}, which may hold the agent's work. To get it:\n${steps}`;
}

export interface DownOptions {
  /** Give up whatever the user does not have. */
  discard?: boolean;
  /** The file to keep it in instead. */
  save?: string;
  /** Keep neither the agents' conversations nor the files that no commit holds. */
  purge?: boolean;
}

/** Without a record, labels are all there is to go by, and nothing shows what a volume holds. */
async function removeByLabel(slot: Slot, { discard, save, purge }: DownOptions): Promise<boolean> {
  const label = `${LABELS.id}=${slot.id}`;
  const engines = await allEngines(slot.host);
  if (!engines.length && lstat(slot.path("record.json"))) {
    throw new Failure(
      "the sandbox's record is damaged and no engine answers, so nothing was removed",
      "Start the engine, and try again.",
    );
  }
  const found: Holdings[] = await Promise.all(engines.map(async (facts) => {
    const engine = openEngine(facts);
    const volumes = (await engine.labelled("volume", label)).map((it) => ({
      source: it,
      target: it,
    }));
    const containers = await engine.labelled("container", label);
    return { engine, image: helperImage(engine.facts), containers, volumes };
  }));
  // It cannot be guarded without its record, so it is stopped whatever the answer.

  for (const { engine, containers } of found) {
    await Promise.all(containers.map((container) => engine.stop(container, 0)));
    if (!discard && !save) await refuseUnrecordedLoss(slot.id, engine, containers);
  }
  await endSupervisor(slot);
  if (!found.some(({ containers, volumes }) => containers.length || volumes.length)) return false;
  if (save) await saveArchive(slot.host, save, found);
  else if (!purge && !discard) {
    await keepFiles(slot, undefined, async (archive) => {
      for (const holdings of found) await archive.add({ ...holdings, volumes: [] });
    }).catch((error) => {
      const what = `files that no commit holds, which could not be kept (${describeError(error)})`;
      throw refusal("sandbox", [{ what }], waysOut(`sandbox down ${slot.id}`));
    });
  }
  for (const { engine, containers, volumes } of found) {
    await engine.removeContainers(containers);
    for (const { source } of volumes) {
      if (discard || save) await engine.removeVolume(source);
      else warn(describeKept(engine, source));
    }
  }
  return true;
}

async function holdingsOf(sandbox: Sandbox): Promise<Holdings> {
  const { engine, slot, record: { image, containers, binds } } = sandbox;
  const targetOf = (volume: string) => binds.find(({ source }) => source === volume)?.target;
  const labelled = await engine.labelled("volume", `${LABELS.id}=${slot.id}`);
  // A snapshot whose volume has gone must not pass for saved.
  const filled = volumesOf(sandbox).filter((it) => it.goesWith === "snapshot").map(({ name }) =>
    name
  );
  const present = [...new Set([...filled, ...labelled])];
  return {
    engine,
    image: image.reference,
    containers: (await engine.containers([containers.main])).map(({ id }) => id),
    volumes: present.map((source) => ({ source, target: targetOf(source) ?? source })),
  };
}

async function remove(sandbox: Sandbox, { discard, save, purge }: DownOptions): Promise<void> {
  const { ownerPid } = sandbox.record;
  if (save) await rescueRepositories(sandbox).then(() => stopContainers(sandbox));
  if (ownerPid === undefined && (discard || save)) await bringOver(sandbox, "sandbox");
  if (save) await saveArchive(sandbox.slot.host, save, [await holdingsOf(sandbox)]);
  else if (!discard) await refuseLoss(sandbox, "sandbox");
  if (ownerPid === undefined && !save && !purge) {
    await keepLooseFiles(sandbox, "sandbox", !!discard);
  }
  await removeContainers(sandbox);
  if (ownerPid === undefined) {
    for (const steps of await stepsFor(sandbox)) await steps.beforeRemoval?.(sandbox, !!purge);
  }
  for (const volume of volumesOf(sandbox).filter((it) => !goesAt(it, "container"))) {
    await removeVolume(sandbox, volume.name);
  }
}

/** As `down`, and also for a sandbox of which only the engine has a trace. */
export async function removeSandbox(slot: Slot, options: DownOptions): Promise<boolean> {
  if (options.save) checkArchivePath(slot.host, options.save);
  using _ = await slot.lock();
  let sandbox: Sandbox | undefined;
  let wasThere = lstat(slot.path("record.json")) !== undefined;
  try {
    sandbox = loadWhole(slot);
  } catch (error) {
    if (!(error instanceof DamagedFile)) throw error;
  }
  if (sandbox) await remove(sandbox, options);
  else if (await removeByLabel(slot, options)) wasThere = true;
  slot.erase();
  return wasThere;
}

/** Says whether there was anything to remove. */
export async function down(slot: Slot, options: DownOptions): Promise<boolean> {
  return lstat(slot.folder) !== undefined && await removeSandbox(slot, options);
}
