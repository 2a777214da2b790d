/** The user's folders, shared with guards over the files that would let the agent act on the host. */

import type { Feature } from "../../sandbox/feature.ts";
import { guardInputs, GUARDS } from "./slices.ts";
import { isSameJson } from "../../../lib/json.ts";

export const covers: Feature = {
  slices: [GUARDS],
  load: () => import("./steps.ts"),
  holds: (sandbox, { resolved }) =>
    isSameJson(sandbox.read(GUARDS).inputs, guardInputs(resolved.config)),
  supervise: async (supervision) =>
    supervision.shared((await import("./guard_watch.ts")).GuardWatch),
};
