/** The volumes that hold a snapshot or a filtered copy. */

import { run } from "../../lib/process.ts";
import type { Access } from "../engine/sidecar.ts";
import { hostBinds } from "../image/host_image.ts";
import { TEMPORARY } from "../workspace/mirror/entry.ts";
import { userNamespace } from "./plan.ts";
import type { Sandbox } from "./sandbox.ts";

/** The sandbox's image, for another container beside it. */
export function imageOf({ record: { image, shape, engine } }: Sandbox): Access["helper"] {
  return {
    image: image.reference,
    binds: shape.image === "host" && !engine.remote ? hostBinds() : [],
  };
}

export async function ensureVolume(
  { engine }: Sandbox,
  volume: string,
  labels: Record<string, string>,
): Promise<void> {
  const flags = Object.entries(labels).map(([key, value]) => `--label=${key}=${value}`);
  await engine.run(["volume", "create", ...flags, volume]).catch((error) => {
    if (!/already exists/.test(error.message)) throw error;
  });
}

/** Makes the volume if need be, and gives it to `owner`. */
export async function claimVolume(
  sandbox: Sandbox,
  volume: string,
  owner: { uid: number; gid: number },
  labels: Record<string, string>,
): Promise<void> {
  const { engine, record } = sandbox;
  await ensureVolume(sandbox, volume, labels);
  // The engines treat an empty volume as theirs to fill and to own. Whoever fills it sweeps this up.
  const script =
    `[ -n "$(ls -A "$0")" ] || touch -t 200001010000 "$0/${TEMPORARY}claim"; chown -hR "$1" "$0"`;
  const { image, binds } = imageOf(sandbox);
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
