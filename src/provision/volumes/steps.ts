/** `volumes`: folders that outlast the container. Each is this sandbox's alone, and goes with `down`. */

import { run } from "../../../lib/process.ts";
import { besideHome, MOUNTED_AT, ownerOf } from "../home/beside.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { imageOf } from "../../inside/volumes.ts";

/** Arguments: the owner, and the folder of the image that an empty volume starts as. */
const FILL = `[ -n "$(ls -A ${MOUNTED_AT})" ] || [ ! -d "$2" ] || cp -a "$2/." ${MOUNTED_AT}/
chown -hR "$1" ${MOUNTED_AT}`;

/** Arguments: the owner, and the volumes' places. An engine may give an empty one to root again. */
export const OWN_TOPS = 'PATH=/usr/bin:/bin:$PATH; chown "$@"';

export async function prepareVolume(
  sandbox: Sandbox,
  target: string,
  labels: Record<string, string>,
): Promise<void> {
  const volume = sandbox.record.volumes![target]!;
  await sandbox.engine.ensureVolume(volume, labels);
  await run(await besideHome(sandbox, imageOf(sandbox), FILL, [ownerOf(sandbox), target], volume));
}
