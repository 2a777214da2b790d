/** Where a snapshot's files are. */

import type { Sandbox } from "../../sandbox/sandbox.ts";
import { slice } from "../../sandbox/slice.ts";
import * as v from "valibot";

export const SNAPSHOT = slice(
  "snapshot",
  "sandbox",
  v.optional(v.object({
    volume: v.string(),
    /** One that is filled holds the agent's work, and is never filled again. */
    isFilled: v.boolean(),
  })),
);

/** `workspace.reveal`, for the commands that read no config. */
export const REVEALED = slice("revealed", "sandbox", v.optional(v.array(v.string()), []));

export const isFilled = (sandbox?: Sandbox): boolean => !!sandbox?.read(SNAPSHOT)?.isFilled;
