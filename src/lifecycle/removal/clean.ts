/** Removes what no project needs any more. */

import { describeError, Failure } from "../../../lib/errors.ts";
import { list } from "../../../lib/files.ts";
import { tryLock } from "../../../lib/lock.ts";
import type { Builder } from "../../engine/engine.ts";
import type { Host } from "../../host/user.ts";
import { KIND_LABEL } from "../../image/labels.ts";
import { OWN_BRIDGE } from "../../engine/networks.ts";
import { takeInventory } from "../status/inventory.ts";
import { refuseLossNow } from "./losses.ts";
import { LABELS, ownerId, type Sandbox, Slot } from "../../sandbox/sandbox.ts";
import { removeSandbox } from "./stop_and_down.ts";
import { traitsOf } from "../../engine/traits.ts";
import { allSteps, stepsFor, volumesOf } from "../features.ts";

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
async function spareImages(engine: Builder, needed: readonly string[]): Promise<string[]> {
  const images = await engine.images(await engine.labelled("image", KIND_LABEL));
  return images.filter(({ tags, labels }) => !tags.length || labels[KIND_LABEL] === "host")
    .map(({ id, tags }) => tags[0] ?? id).filter((name) => !needed.includes(name));
}

/** A project that seems gone may only have moved, and nobody has asked for its sandbox to go. */
async function refuseKept(sandbox: Sandbox): Promise<void> {
  const why = (await stepsFor(sandbox)).map((steps) => steps.keepsOrphan?.(sandbox)).find(Boolean);
  const remedy =
    `Any command in the project finds it again. \`sandbox down ${sandbox.slot.id}\` removes it.`;
  if (why) throw new Failure(why, remedy);
}

export async function clean(host: Host, { dryRun, discard }: CleanOptions): Promise<Cleaning> {
  const { sandboxes, engines } = await takeInventory(host);
  const result: Cleaning = { removed: [], kept: [] };
  const remove = async (
    what: string,
    work: () => Promise<unknown>,
    check?: () => Promise<void>,
  ) => {
    try {
      await check?.();
      if (dryRun || await work() !== false) result.removed.push(what);
    } catch (error) {
      result.kept.push(`${what}: ${describeError(error)}`);
    }
  };
  const gone = new Set<string>();
  for (const { id, project, note } of sandboxes.filter(({ orphan }) => orphan)) {
    const slot = new Slot(host, id);
    const sandbox = slot.loadIfReadable();
    const mayLose = discard || sandbox?.record.ownerPid !== undefined;
    const check = async () => {
      if (!sandbox || mayLose) return;
      await refuseKept(sandbox);
      if (dryRun) await refuseLossNow(sandbox, "sandbox");
    };
    const what = `the sandbox of ${project ?? id} (${note})`;
    await remove(what, () => removeSandbox(slot, { discard: mayLose, purge: mayLose }), check);
    if (result.removed.at(-1) === what) gone.add(id);
  }
  for (
    const slot of Slot.all(host).filter(({ folder }) =>
      !dryRun && !list(folder).includes("record.json")
    )
  ) {
    using held = tryLock(slot.path("lock"));
    if (held && !slot.load()) slot.erase();
  }
  const staying = sandboxes.filter(({ id }) => !gone.has(id)).flatMap(({ id }) =>
    new Slot(host, id).loadIfReadable() ?? []
  );
  for (const steps of await allSteps()) {
    for (const spare of await steps.spare?.(host, staying) ?? []) {
      await remove(spare.what, spare.remove);
    }
  }
  // What was kept needs its image too, to be read at all.
  const needed = staying.map(({ record }) => record.image.reference);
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
    for (const name of await engine.spentContainers()) {
      await remove(`the finished ${name}`, () => engine.removeContainers([name]));
    }
    if (!traitsOf(engine.facts).keepsImages) continue;
    const store = await engine.builder();
    for (const image of await spareImages(store, needed)) {
      await remove(`the image ${image}`, () => store.removeUnused("image", image));
    }
    // docker would let it go from under a stopped sandbox, another user's too.
    if (await store.bridge(OWN_BRIDGE) && !(await store.labelled("container", LABELS.id)).length) {
      await remove(`the network ${OWN_BRIDGE}`, () => store.removeUnused("network", OWN_BRIDGE));
    }
  }
  return result;
}

function isClaimed(slot: Slot, volume: string): boolean {
  try {
    const sandbox = slot.load();
    return !!sandbox && volumesOf(sandbox).some(({ name }) => name === volume);
  } catch {
    // A record that cannot be read may name it.
    return true;
  }
}
