/** Makes HOME's volume, fits it to a new container, and moves it. */

import { ancestry, isWithin } from "../../../lib/files.ts";
import { runPipeline } from "../../../lib/process.ts";
import { helperOf, imageOf, makeVolume, onVolume, removeVolume } from "../../inside/volumes.ts";
import { Sandbox } from "../../sandbox/sandbox.ts";
import type { SandboxRecord } from "../../sandbox/record.ts";
import { hasConversations, restoreConversations } from "./conversations.ts";
import { traitsOf } from "../../engine/traits.ts";
import { ownerText } from "../../engine/container.ts";
import { HOME, homeVolume } from "./slices.ts";
import type { Labels, Survey } from "../../sandbox/plan_part.ts";
import fitScript from "./fit.sh" with { type: "text" };
import unpack from "./unpack.sh" with { type: "text" };

/** Arguments: paths. The engine would follow a link there, and so mount where the agent chose. */
const CLEAR = 'set -e; cd /volume; for step; do [ ! -L "$step" ] || rm "$step"; done';

function mountPoints({ binds, account: { home } }: SandboxRecord): string[] {
  return binds.filter(({ target }) => target !== home && isWithin(target, home))
    .map(({ target }) => `.${target.slice(home.length)}`).sort().reverse();
}

/** To another engine, where it has the same name. */
export async function moveHome(old: Sandbox, { engine, account, labels }: Survey): Promise<void> {
  const volume = homeVolume(old);
  const moved = new Sandbox(old.slot, {
    ...old.record,
    engine: engine.facts,
    account,
  });
  await moved.engine.ensureVolume(volume, labels);
  const from = await onVolume(old, volume, await helperOf(old)).argv(
    "cd /volume && tar --create .",
  );
  const to = await onVolume(moved, volume, await helperOf(moved)).argv(unpack, [
    ownerText(account),
  ]);
  await runPipeline(from, to);
  await removeVolume(old, volume);
}

async function fit(sandbox: Sandbox, takesImage: boolean, points: string[] = []): Promise<void> {
  const args = [
    ownerText(sandbox.record.account),
    takesImage ? sandbox.record.account.home : "",
    ...points,
  ];
  await onVolume(sandbox, homeVolume(sandbox), imageOf(sandbox)).run(fitScript, args);
}

/** Before each start in a HOME that has been used. */
export async function clearWayToMounts(sandbox: Sandbox): Promise<void> {
  const { record } = sandbox;
  const steps = new Set(mountPoints(record).flatMap((it) => ancestry(it.slice(1)).slice(0, -1)));
  if (!steps.size || !record.binds.some(({ source }) => source === homeVolume(sandbox))) return;
  await onVolume(sandbox, homeVolume(sandbox), await helperOf(sandbox)).run(
    CLEAR,
    [...steps].sort().map((it) => `.${it}`),
  );
}

async function makeHome(sandbox: Sandbox, labels: Labels): Promise<void> {
  const { account, createdAt } = sandbox.record;
  await makeVolume(sandbox, homeVolume(sandbox), account, labels);
  // The engine fills a volume from the image only if it is empty. A cluster never does, and there
  // only root has a HOME that an image can know of.
  const isFilled = traitsOf(sandbox.record.engine).fillsVolumes
    ? !hasConversations(sandbox)
    : account.uid !== 0;
  // An account of the image has its files there under the image's id.
  if ((!isFilled || account.groups) && !sandbox.usesHostImage) await fit(sandbox, true);
  if (hasConversations(sandbox)) await restoreConversations(sandbox);
  sandbox.write(HOME, { ...sandbox.read(HOME)!, since: createdAt });
}

/** Makes it, or fits the one that `before` had to the new user, mounts and image. */
export async function prepareHome(
  sandbox: Sandbox,
  labels: Labels,
  before?: Sandbox,
): Promise<void> {
  const { record } = sandbox;
  if (!before || !sandbox.read(HOME)!.since) return makeHome(sandbox, labels);
  const imageId = ({ image }: SandboxRecord) => image.id ?? image.reference;
  const mayHaveHome = traitsOf(record.engine).fillsVolumes || record.account.uid === 0;
  const isNewImage = mayHaveHome && !sandbox.usesHostImage &&
    imageId(record) !== imageId(before.record);
  const left = mountPoints(before.record).filter((it) => !mountPoints(record).includes(it));
  const isSame = ownerText(record.account) === ownerText(before.record.account) &&
    sandbox.isSnapshot === before.isSnapshot;
  await sandbox.engine.ensureVolume(homeVolume(sandbox), labels);
  if (!isSame || isNewImage || left.length) await fit(sandbox, isNewImage, left);
  await clearWayToMounts(sandbox);
}
