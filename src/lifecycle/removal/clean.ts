/** Removes what no project needs any more. */

import { describeError, Failure } from "../../../lib/errors.ts";
import { list } from "../../../lib/files.ts";
import { tryLock } from "../../../lib/lock.ts";
import type { Builder } from "../../engine/engine.ts";
import type { Host } from "../../host/user.ts";
import { KIND_LABEL } from "../../image/labels.ts";
import { OWN_BRIDGE } from "../../engine/networks.ts";
import { spareToolchains } from "../../provision/toolchains/store.ts";
import { spareStores } from "../../workspace/checkpoint/prune.ts";
import { takeInventory } from "./inventory.ts";
import { refuseLossNow } from "./losses.ts";
import { LABELS, ownerId, type Sandbox, Slot } from "../../sandbox/sandbox.ts";
import { lastingVolumes } from "../../inside/volumes.ts";
import { removeSandbox } from "./stop_and_down.ts";
import { traitsOf } from "../../engine/traits.ts";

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
function refuseConversations({ slot, record }: Sandbox): void {
  if (!record.toolVolumes?.length && !Object.keys(record.agents ?? {}).length) return;
  throw new Failure(
    "it holds the agents' conversations",
    `Any command in the project finds it again. \`sandbox down ${slot.id}\` removes it.`,
  );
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
      refuseConversations(sandbox);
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
  for (const store of await spareStores(host)) await remove(store.what, store.remove);
  // What was kept needs its image too, to be read at all.
  const staying = sandboxes.filter(({ id }) => !gone.has(id));
  const needed = staying.flatMap(({ id }) =>
    new Slot(host, id).loadIfReadable()?.record.image.reference ?? []
  );
  const mounted = staying.flatMap(({ id }) =>
    new Slot(host, id).loadIfReadable()?.record.toolchains ?? []
  );
  for (const store of spareToolchains(host, mounted)) {
    await remove(`the programs kept in ${store.path}`, store.remove);
  }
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
    const record = slot.load()?.record;
    return !!record &&
      [...lastingVolumes(record), ...record.binds.map(({ source }) => source)].includes(volume);
  } catch {
    return true;
  }
}
