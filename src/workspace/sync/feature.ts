/** Keeps a live sandbox and the user's side in step: the filtered copies, and git. */

import type { Feature } from "../../sandbox/feature.ts";
import { flush, mention } from "./flush.ts";

export const sync: Feature = {
  load: () => import("./steps.ts"),
  async flush(sandbox, isAfterCommand) {
    const flushed = await flush(sandbox);
    if (isAfterCommand) mention(sandbox, flushed);
  },
  supervise: async (supervision, sandbox) =>
    (await import("./upkeep.ts")).keepInStep(supervision, sandbox),
};
