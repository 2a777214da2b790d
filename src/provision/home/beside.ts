/** Work on HOME's volume, from a container beside the sandbox. */

import { join } from "node:path";
import type { Bind } from "../../engine/container.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { volumeAt } from "../../engine/helpers.ts";

/** The first release gave each agent CLI a volume, named after it. */
export function oldToolVolumes({ record }: Sandbox, home: string): Bind[] {
  return (record.toolVolumes ?? []).map((it) =>
    volumeAt(it, join(home, `.${it.split("-").at(-1)}`))
  );
}

/** Argument: the owner. */
export const UNPACK = 'set -e; cd /volume; tar --extract --no-same-owner; chown -hR "$1" .';
