/** Commits that are signed on the host, with the user's own key. */

import { isSameJson } from "../../../lib/json.ts";
import { GIT_SIGN, planSigning } from "./slices.ts";
import type { Feature } from "../../sandbox/feature.ts";

export const signing: Feature = {
  slices: [GIT_SIGN],
  load: () => import("./steps.ts"),
  holds: (sandbox, { resolved: { config } }) =>
    isSameJson(sandbox.read(GIT_SIGN), planSigning(sandbox, config)),
};
