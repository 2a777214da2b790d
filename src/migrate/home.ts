/** The first release kept HOME in the container, but for a volume at each agent CLI's folder. */

import { isWithin } from "../../lib/files.ts";
import { ownerText } from "../engine/container.ts";
import { volumeAt } from "../engine/helpers.ts";
import { layerImage } from "../inside/layer.ts";
import { beside } from "../inside/runner.ts";
import { helperOf, imageOf, removeVolume } from "../inside/volumes.ts";
import { HOME } from "../provision/home/slices.ts";
import fit from "../provision/home/fit.sh" with { type: "text" };
import { LABELS, ownerId, type Sandbox } from "../sandbox/sandbox.ts";
import { type OldRecord, toolVolumes } from "./record.ts";

/** Copies it to a volume, and sets that in the record as if it had been mounted. The sandbox is stopped. */
export async function moveHomeToVolume(sandbox: Sandbox, old: OldRecord): Promise<void> {
  const { engine, slot, record, record: { account, account: { home }, binds } } = sandbox;
  if (binds.some(({ target }) => isWithin(home, target))) return;
  const [main] = await engine.containers([record.containers.main]);
  const tools = Object.entries(toolVolumes(old)).map(([place, name]) => volumeAt(name, place));
  if (!main && (old.homeVolume || !tools.length)) return;

  // Nothing but an unfinished copy has this name, so that can be begun again.
  const volume = `ws-${slot.id}-first-home`;
  await removeVolume(sandbox, volume);
  await engine.ensureVolume(volume, {
    [LABELS.id]: slot.id,
    [LABELS.owner]: await ownerId(slot.host),
    [LABELS.project]: record.project,
  });
  await using layer = main && await layerImage(engine, main.id);
  const root = layer ? { ...imageOf(sandbox), image: layer.image } : await helperOf(sandbox);
  const points = binds.filter(({ target }) => isWithin(target, home))
    .map(({ target }) => `.${target.slice(home.length)}`).sort().reverse();
  await beside(sandbox, "volumeEditor", { root, mounts: [...tools, volumeAt(volume, "/volume")] })
    .run(fit, [ownerText(account), home, ...points], { timeoutMs: 6 * 3_600_000 });

  const others = binds.filter(({ source }) => !old.toolVolumes?.includes(source));
  record.binds = [volumeAt(volume, home), ...others];
  sandbox.set(HOME, { volume, since: record.createdAt, temporary: {} });
}
