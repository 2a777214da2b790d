/** The volumes that hold the agent's own files. */

import type { Sandbox } from "../../sandbox/sandbox.ts";
import { TEXT_BY_NAME } from "../../sandbox/record.ts";
import { slice } from "../../sandbox/slice.ts";
import * as v from "valibot";

export const HOME = slice(
  "home",
  "sandbox",
  v.optional(v.object({
    volume: v.string(),
    /** When the first container that had it was created. Absent until it is ready. */
    since: v.optional(v.string()),
    /** By their places, those for /tmp and /var/tmp, where a stop would otherwise empty these. */
    temporary: TEXT_BY_NAME,
  })),
);

/** Every sandbox has one. */
export const homeVolume = (sandbox: Sandbox): string => sandbox.read(HOME)!.volume;
