/** HOME is a volume, so that it outlasts the container. */

import { ancestry, isWithin } from "../../../lib/files.ts";
import { run, runPipeline } from "../../../lib/process.ts";
import type { Engine } from "../../engine/engine.ts";
import type { Facts } from "../../lifecycle/plan/facts.ts";
import { removeVolume, stopContainers } from "../../lifecycle/removal/containers.ts";
import { layerImage } from "../../inside/layer.ts";
import { Sandbox, type SandboxRecord } from "../../sandbox/sandbox.ts";
import { usesHostImage } from "../host_settings/give.ts";
import { imageOf, makeVolume } from "../../inside/volumes.ts";
import { besideHome, helperOf, MOUNTED_AT, oldToolVolumes, ownerOf, UNPACK } from "./beside.ts";
import { hasConversations, restoreConversations } from "./conversations.ts";
import { traitsOf } from "../../engine/traits.ts";

type Labels = Record<string, string>;

/**
 * Arguments: the owner, a folder to copy in or nothing, and mount points to take out if they are
 * empty. The user's git settings go too, since the next container may be a snapshot's.
 */
const FIT = `owner=$1 from=$2; shift 2
[ ! -d "$from" ] || cp -af "$from/." ${MOUNTED_AT}/
cd ${MOUNTED_AT}; rm -rf .git-from-host
for point; do rmdir "$point" 2>/dev/null || [ -s "$point" ] || [ ! -f "$point" ] || rm "$point"; done
chown -hR "$owner" .`;

/** Arguments: paths. The engine would follow a link there, and so mount where the agent chose. */
const CLEAR = `cd ${MOUNTED_AT}; for step; do [ ! -L "$step" ] || rm "$step"; done`;

function mountPoints({ binds, account: { home } }: SandboxRecord): string[] {
  return binds.filter(({ target }) => target !== home && isWithin(target, home))
    .map(({ target }) => `.${target.slice(home.length)}`).sort().reverse();
}

/** The first release kept HOME in the container. It is copied out while that is still there. */
export async function rescueHome(old: Sandbox, volume: string, labels: Labels): Promise<void> {
  const { engine, record, record: { account: { home }, homeVolume } } = old;
  const isMounted = record.binds.some(({ target }) => isWithin(home, target));
  const [main] = isMounted ? [] : await engine.containers([record.containers.main]);
  if (!main && (homeVolume || !record.toolVolumes?.length)) return;
  await stopContainers(old);
  await using layer = main && await layerImage(engine, main.id);
  const own = layer ? { ...imageOf(old), image: layer.image } : await helperOf(old);
  const view = { ...own, binds: [...own.binds, ...oldToolVolumes(old, home)] };
  await engine.ensureVolume(volume, labels);
  try {
    await run(
      await besideHome(old, view, FIT, [ownerOf(old), home, ...mountPoints(record)], volume),
    );
  } catch (error) {
    if (!homeVolume) await removeVolume(old, volume);
    throw error;
  }
  old.update({ homeVolume: volume, homeSince: record.createdAt });
}

/** To another engine, where it has the same name. */
export async function moveHome(
  old: Sandbox,
  engine: Engine,
  facts: Facts,
  labels: Labels,
): Promise<void> {
  const { homeVolume } = old.record;
  if (!homeVolume) return;
  const moved = new Sandbox(old.slot, {
    ...old.record,
    engine: engine.facts,
    account: facts.account,
  });
  await moved.engine.ensureVolume(homeVolume, labels);
  const from = await besideHome(old, await helperOf(old), `cd ${MOUNTED_AT}; tar --create .`, []);
  const to = await besideHome(moved, facts.helper, UNPACK, [ownerOf(moved)]);
  await runPipeline(from, to);
  await removeVolume(old, homeVolume);
}

async function fit(sandbox: Sandbox, takesImage: boolean, points: string[] = []): Promise<void> {
  const args = [ownerOf(sandbox), takesImage ? sandbox.record.account.home : "", ...points];
  await run(await besideHome(sandbox, imageOf(sandbox), FIT, args));
}

/** Before each start in a HOME that has been used. */
export async function clearWayToMounts(sandbox: Sandbox): Promise<void> {
  const { record } = sandbox;
  const steps = new Set(mountPoints(record).flatMap((it) => ancestry(it.slice(1)).slice(0, -1)));
  if (!steps.size || !record.binds.some(({ source }) => source === record.homeVolume)) return;
  await run(
    await besideHome(
      sandbox,
      await helperOf(sandbox),
      CLEAR,
      [...steps].sort().map((it) => `.${it}`),
    ),
  );
}

async function makeHome(sandbox: Sandbox, labels: Labels): Promise<void> {
  const { homeVolume, account, createdAt } = sandbox.record;
  await makeVolume(sandbox, homeVolume!, account, labels);
  // The engine fills a volume from the image only if it is empty. A cluster never does, and there
  // only root has a HOME that an image can know of.
  const isFilled = traitsOf(sandbox.record.engine).fillsVolumes
    ? !hasConversations(sandbox)
    : account.uid !== 0;
  // An account of the image has its files there under the image's id.
  if ((!isFilled || account.groups) && !usesHostImage(sandbox)) await fit(sandbox, true);
  if (hasConversations(sandbox)) await restoreConversations(sandbox);
  sandbox.update({ homeSince: createdAt });
}

/** Makes it, or fits the one that `before` had to the new user, mounts and image. */
export async function prepareHome(
  sandbox: Sandbox,
  before: Sandbox | undefined,
  labels: Labels,
): Promise<void> {
  const { record } = sandbox;
  if (!before || !record.homeSince) return makeHome(sandbox, labels);
  const imageId = ({ image }: SandboxRecord) => image.id ?? image.reference;
  const mayHaveHome = traitsOf(record.engine).fillsVolumes || record.account.uid === 0;
  const isNewImage = mayHaveHome && !usesHostImage(sandbox) &&
    imageId(record) !== imageId(before.record);
  const left = mountPoints(before.record).filter((it) => !mountPoints(record).includes(it));
  const isSame = ownerOf(sandbox) === ownerOf(before) && sandbox.isSnapshot === before.isSnapshot;
  await sandbox.engine.ensureVolume(record.homeVolume!, labels);
  if (!isSame || isNewImage || left.length) await fit(sandbox, isNewImage, left);
  await clearWayToMounts(sandbox);
}
