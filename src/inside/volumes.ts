/** The volumes that hold a snapshot, a filtered copy, a git folder or HOME. */

import { hostBinds } from "../image/host_image.ts";
import { CLAIM } from "../../lib/temporary_names.ts";
import { type Owner, ownerText, userNamespace } from "../engine/container.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { traitsOf } from "../engine/traits.ts";
import { ensureHelper, expectedHelper, helperContainer, installedHelper } from "../image/helper.ts";
import { type RootFiles, volumeAt } from "../engine/helpers.ts";
import { beside, type Runner } from "./runner.ts";

/** The sandbox's image, for another container beside it. */
export function imageOf({ record: { image }, usesHostImage }: Sandbox): RootFiles {
  return {
    image: image.reference,
    binds: usesHostImage ? hostBinds() : [],
  };
}

/** By the ids of the engine's own user namespace. */
function outerOwner({ record, slot: { host } }: Sandbox, { uid, gid }: Owner): Owner {
  // keep-id puts the user, who is 0 there, at their own id, and moves those below it up by one.
  const outer = (id: number, own: number) =>
    !userNamespace(record.engine, record.account) || id > own ? id : id === own ? 0 : id + 1;
  return { uid: outer(uid, host.uid), gid: outer(gid, host.gid) };
}

/** Makes the volume if need be. Says whether it is `owner`'s already. */
export async function makeVolume(
  sandbox: Sandbox,
  volume: string,
  owner: Owner,
  labels: Record<string, string>,
): Promise<boolean> {
  // This saves a container. But an engine that fills it from the image would take the owner too.
  const isDirect = !traitsOf(sandbox.record.engine).fillsVolumes ||
    imageOf(sandbox).binds.length > 0;
  const asked = isDirect ? outerOwner(sandbox, owner) : undefined;
  return await sandbox.engine.ensureVolume(volume, labels, asked);
}

/** Makes the volume if need be, and gives it to `owner`. */
export async function claimVolume(
  sandbox: Sandbox,
  volume: string,
  owner: Owner,
  labels: Record<string, string>,
): Promise<void> {
  if (await makeVolume(sandbox, volume, owner, labels)) return;
  // The engines treat an empty volume as theirs to fill and to own. Whoever fills it sweeps this up.
  const script = 'set -e; [ -n "$(ls -A /volume)" ] || touch "/volume/$2"; chown -hR "$1" /volume';
  await onVolume(sandbox, volume, imageOf(sandbox)).run(script, [ownerText(owner), CLAIM]);
}

/** Our own tools, where those of the sandbox's image cannot be counted on. */
export async function helperOf({ engine }: Sandbox): Promise<RootFiles> {
  const kind = await installedHelper(engine);
  await ensureHelper(engine, kind);
  return helperContainer(engine.facts, expectedHelper(engine.facts, kind));
}

/** For scripts of root's that find a volume at /volume. */
export function onVolume(sandbox: Sandbox, volume: string, root: RootFiles): Runner {
  return beside(sandbox, "volumeEditor", { root, mounts: [volumeAt(volume, "/volume")] });
}

/** A throwaway container whose conmon was killed never removes itself, and holds on to the volume. */
export function removeVolume({ engine }: Sandbox, volume: string): Promise<void> {
  return engine.removeVolume(volume, true);
}
