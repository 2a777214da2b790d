/** The volumes that hold a snapshot, a filtered copy or a tool's settings. */

import { run } from "../../lib/process.ts";
import type { Access } from "../engine/sidecar.ts";
import { hostBinds } from "../image/host_image.ts";
import { TEMPORARY } from "../workspace/mirror/entry.ts";
import { userNamespace } from "./plan.ts";
import type { Sandbox } from "./sandbox.ts";

interface Owner {
  uid: number;
  gid: number;
}

/** The sandbox's image, for another container beside it. */
export function imageOf({ record: { image, shape, engine } }: Sandbox): Access["helper"] {
  return {
    image: image.reference,
    binds: shape.image === "host" && !engine.remote ? hostBinds() : [],
  };
}

/** Says whether it is new. docker does not tell. */
async function ensureVolume(
  { engine }: Sandbox,
  volume: string,
  labels: Record<string, string>,
  options: string[],
): Promise<boolean> {
  const flags = Object.entries(labels).map(([key, value]) => `--label=${key}=${value}`);
  return await engine.run(["volume", "create", ...flags, ...options, volume]).then(
    () => true,
    (error) => {
      if (/already exists/.test(error.message)) return false;
      throw error;
    },
  );
}

/** podman can make a volume for an owner, by the ids of its own user namespace. */
function ownerOption({ record, slot: { host } }: Sandbox, { uid, gid }: Owner): string {
  // keep-id puts the user, who is 0 there, at their own id, and moves those below it up by one.
  const outer = (id: number, own: number) =>
    !userNamespace(record.engine, record.account) || id > own ? id : id === own ? 0 : id + 1;
  return `--opt=o=uid=${outer(uid, host.uid)},gid=${outer(gid, host.gid)}`;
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
  // This saves a container. But podman would still fill it from any image that has files there.
  const isDirect = engine.facts.name === "podman" && binds.length > 0;
  const options = isDirect ? [ownerOption(sandbox, owner)] : [];
  if (await ensureVolume(sandbox, volume, labels, options) && isDirect) return;
  // The engines treat an empty volume as theirs to fill and to own. Whoever fills it sweeps this up.
  const script =
    `[ -n "$(ls -A "$0")" ] || touch -t 200001010000 "$0/${TEMPORARY}claim"; chown -hR "$1" "$0"`;
  await run(
    await engine.throwawayArgv({
      image,
      command: ["/bin/sh", "-ec", script, "/volume", `${owner.uid}:${owner.gid}`],
      network: "none",
      userns: userNamespace(record.engine, record.account),
      caps: ["CHOWN", "DAC_OVERRIDE"],
      binds: [...binds, { source: volume, target: "/volume", readonly: false, isVolume: true }],
    }),
  );
}
