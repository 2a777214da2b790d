/** HOME is a volume, so that it outlasts the container. */

import { ancestry, isWithin } from "../../../lib/files.ts";
import { runPipeline } from "../../../lib/process.ts";
import type { Engine } from "../../engine/engine.ts";
import type { Facts } from "../../lifecycle/plan/facts.ts";
import { removeVolume, stopContainers } from "../../lifecycle/removal/containers.ts";
import { layerImage } from "../../inside/layer.ts";
import { Sandbox, type SandboxRecord } from "../../sandbox/sandbox.ts";
import { usesHostImage } from "../host_settings/give.ts";
import { helperOf, imageOf, makeVolume, onVolume } from "../../inside/volumes.ts";
import { oldToolVolumes, UNPACK } from "./beside.ts";
import { hasConversations, restoreConversations } from "./conversations.ts";
import { traitsOf } from "../../engine/traits.ts";
import { ownerText } from "../../engine/container.ts";
import { volumeAt } from "../../engine/helpers.ts";
import { beside } from "../../inside/runner.ts";
import fitScript from "./fit.sh" with { type: "text" };

type Labels = Record<string, string>;

/** Arguments: paths. The engine would follow a link there, and so mount where the agent chose. */
const CLEAR = 'set -e; cd /volume; for step; do [ ! -L "$step" ] || rm "$step"; done';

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
  const mounts = [...oldToolVolumes(old, home), volumeAt(volume, "/volume")];
  await engine.ensureVolume(volume, labels);
  try {
    await beside(old, "volumeEditor", { root: own, mounts }).run(fitScript, [
      ownerText(record.account),
      home,
      ...mountPoints(record),
    ]);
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
  const from = await onVolume(old, homeVolume, await helperOf(old)).argv(
    "cd /volume && tar --create .",
  );
  const to = await onVolume(moved, homeVolume, facts.helper).argv(UNPACK, [
    ownerText(facts.account),
  ]);
  await runPipeline(from, to);
  await removeVolume(old, homeVolume);
}

async function fit(sandbox: Sandbox, takesImage: boolean, points: string[] = []): Promise<void> {
  const args = [
    ownerText(sandbox.record.account),
    takesImage ? sandbox.record.account.home : "",
    ...points,
  ];
  await onVolume(sandbox, sandbox.record.homeVolume!, imageOf(sandbox)).run(fitScript, args);
}

/** Before each start in a HOME that has been used. */
export async function clearWayToMounts(sandbox: Sandbox): Promise<void> {
  const { record } = sandbox;
  const steps = new Set(mountPoints(record).flatMap((it) => ancestry(it.slice(1)).slice(0, -1)));
  if (!steps.size || !record.binds.some(({ source }) => source === record.homeVolume)) return;
  await onVolume(sandbox, record.homeVolume!, await helperOf(sandbox)).run(
    CLEAR,
    [...steps].sort().map((it) => `.${it}`),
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
  const isSame = ownerText(record.account) === ownerText(before.record.account) &&
    sandbox.isSnapshot === before.isSnapshot;
  await sandbox.engine.ensureVolume(record.homeVolume!, labels);
  if (!isSame || isNewImage || left.length) await fit(sandbox, isNewImage, left);
  await clearWayToMounts(sandbox);
}
