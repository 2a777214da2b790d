/** The user's private package registries: their tokens are brokered, and their addresses come inside. */

import { isSameJson } from "../../../lib/json.ts";
import type { Feature } from "../../sandbox/feature.ts";
import { REGISTRY_FILES } from "./slices.ts";

export const registries: Feature = {
  slices: [REGISTRY_FILES],
  load: () => import("./steps.ts"),
  holds: (sandbox, { resolved }) =>
    isSameJson(sandbox.read(REGISTRY_FILES), resolved.config.registries?.files ?? {}),
};
