/** The filtered copies that a container has. */

import { MOUNT, TEXTS } from "../../sandbox/record.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { slice } from "../../sandbox/slice.ts";
import * as v from "valibot";

/** A mount with excludes. The sandbox gets the volume, which is kept in step with the source. */
const MIRROR = v.object({
  ...MOUNT.entries,
  volume: v.string(),
  /** Paths within it at which something else is mounted. */
  covered: TEXTS,
});

export type MirrorRecord = v.InferOutput<typeof MIRROR>;

export const MIRRORS = slice("mirrors", "container", v.optional(v.array(MIRROR), []));

/** A container that is only planned has none yet, or none any more. */
export function hasMirrors(sandbox: Sandbox): boolean {
  return sandbox.record.stage !== "planned" && sandbox.read(MIRRORS).length > 0;
}
