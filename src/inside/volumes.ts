/** The volumes that hold a snapshot, a filtered copy, a git folder or HOME. */

import { run } from "../../lib/process.ts";
import type { Access } from "../engine/sidecar.ts";
import { hostBinds } from "../image/host_image.ts";
import { CLAIM } from "../workspace/copy/end.ts";
import { userNamespace } from "../lifecycle/plan/containers.ts";
import type { Sandbox, SandboxRecord } from "../sandbox/sandbox.ts";
import type { Owner } from "../engine/container.ts";
import { traitsOf } from "../engine/traits.ts";

/** The sandbox's image, for another container beside it. */
export function imageOf({ record: { image, shape, engine } }: Sandbox): Access["helper"] {
  return {
    image: image.reference,
    binds: shape.image === "host" && !engine.remote ? hostBinds() : [],
  };
}

/** Beside a snapshot's, those that outlive the containers. */
export function lastingVolumes(record: SandboxRecord): string[] {
  const { homeVolume = [], toolVolumes = [], gitVolumes, temporaryVolumes, serviceVolumes } =
    record;
  return [
    homeVolume,
    toolVolumes,
    Object.values({ ...gitVolumes, ...temporaryVolumes, ...serviceVolumes }),
    Object.values(record.volumes ?? {}),
  ].flat();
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
  const { engine, record } = sandbox;
  const { image, binds } = imageOf(sandbox);
  if (await makeVolume(sandbox, volume, owner, labels)) return;
  // The engines treat an empty volume as theirs to fill and to own. Whoever fills it sweeps this up.
  const script = `[ -n "$(ls -A "$0")" ] || touch "$0/${CLAIM}"; chown -hR "$1" "$0"`;
  await run(
    await engine.throwawayArgv({
      image,
      command: ["/bin/sh", "-ec", script, "/volume", `${owner.uid}:${owner.gid}`],
      network: "none",
      runsc: record.runsc,
      userns: userNamespace(record.engine, record.account),
      caps: ["CHOWN", "DAC_OVERRIDE"],
      binds: [...binds, { source: volume, target: "/volume", readonly: false, isVolume: true }],
    }),
  );
}
