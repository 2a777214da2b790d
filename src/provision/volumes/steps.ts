/** `volumes`: folders that outlast the container. Each is this sandbox's alone, and goes with `down`. */

import type { Sandbox } from "../../sandbox/sandbox.ts";
import { imageOf, onVolume } from "../../inside/volumes.ts";
import { ownerText } from "../../engine/container.ts";
import fill from "./fill.sh" with { type: "text" };

/** Arguments: the owner, and the volumes' places. An engine may give an empty one to root again. */
export const OWN_TOPS = 'PATH=/usr/bin:/bin:$PATH; chown "$@"';

export async function prepareVolume(
  sandbox: Sandbox,
  target: string,
  labels: Record<string, string>,
): Promise<void> {
  const volume = sandbox.record.volumes![target]!;
  await sandbox.engine.ensureVolume(volume, labels);
  await onVolume(sandbox, volume, imageOf(sandbox)).run(fill, [
    ownerText(sandbox.record.account),
    target,
  ]);
}
