/** Removes what no project needs any more. */

import { describeError } from "../../lib/errors.ts";
import { list } from "../../lib/files.ts";
import { tryLock } from "../../lib/lock.ts";
import type { Engine } from "../engine/engine.ts";
import type { Host } from "../host/user.ts";
import { KIND_LABEL } from "../image/labels.ts";
import { OWN_BRIDGE } from "../network/uplink.ts";
import { takeInventory } from "./inventory.ts";
import { LABELS, ownerId, Slot } from "./sandbox.ts";
import { down } from "./shut_down.ts";

export interface Cleaning {
  removed: string[];
  /** What could not go without losing work, and why. */
  kept: string[];
}

export interface CleanOptions {
  dryRun: boolean;
  discard: boolean;
}

/** Host images, which take a moment to make again, and builds that a newer one has replaced. */
async function spareImages(engine: Engine, needed: readonly string[]): Promise<string[]> {
  const images = await engine.images(await engine.labelled("image", KIND_LABEL));
  return images.filter(({ tags, labels }) => !tags.length || labels[KIND_LABEL] === "host")
    .map(({ id, tags }) => tags[0] ?? id).filter((name) => !needed.includes(name));
}

export async function clean(host: Host, { dryRun, discard }: CleanOptions): Promise<Cleaning> {
  const { sandboxes, engines, strays } = await takeInventory(host);
  const result: Cleaning = { removed: [], kept: [] };
  const remove = async (what: string, work: () => Promise<unknown>) => {
    try {
      if (dryRun || await work() !== false) result.removed.push(what);
    } catch (error) {
      result.kept.push(`${what}: ${describeError(error)}`);
    }
  };
  for (const { id, project, note } of sandboxes.filter(({ orphan }) => orphan)) {
    await remove(`the sandbox of ${project ?? id} (${note})`, async () => {
      const own = strays.filter(({ container }) => container.labels[LABELS.id] === id);
      for (const { engine, container } of own) await engine.removeContainers([container.id]);
      if (!own.length) await down(new Slot(host, id), discard);
    });
  }
  for (
    const slot of Slot.all(host).filter(({ folder }) =>
      !dryRun && !list(folder).includes("record.json")
    )
  ) {
    using held = tryLock(slot.path("lock"));
    if (held && !slot.load()) slot.erase();
  }
  const needed = sandboxes.filter(({ orphan, runtime }) => !orphan && runtime)
    .flatMap(({ id }) => new Slot(host, id).load()?.record.image.reference ?? []);
  for (const engine of engines) {
    for (
      const volume of await engine.labelled("volume", `${LABELS.owner}=${await ownerId(host)}`)
    ) {
      if (
        Slot.all(host).some((slot) => volume.includes(slot.id) && isClaimed(slot, volume))
      ) continue;
      const what = `the ${engine.facts.name} volume ${volume}`;
      if (discard) await remove(what, () => engine.removeVolume(volume));
      else result.kept.push(`${what}: it may hold an agent's work. --discard-pending removes it.`);
    }
    for (const image of await spareImages(engine, needed)) {
      await remove(`the image ${image}`, () => engine.removeUnused("image", image));
    }
    // docker would let it go from under a stopped sandbox, another user's too.
    if (
      await engine.bridge(OWN_BRIDGE) && !(await engine.labelled("container", LABELS.id)).length
    ) {
      await remove(`the network ${OWN_BRIDGE}`, () => engine.removeUnused("network", OWN_BRIDGE));
    }
  }
  return result;
}

function isClaimed(slot: Slot, volume: string): boolean {
  try {
    const { binds = [], toolVolumes = [] } = slot.load()?.record ?? {};
    return toolVolumes.includes(volume) || binds.some(({ source }) => source === volume);
  } catch {
    return true;
  }
}
