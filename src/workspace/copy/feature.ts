/** Filtered copies: a folder that is not shared, but kept in step with one of the user's. */

import type { Feature } from "../../sandbox/feature.ts";
import { MIRRORS } from "./slices.ts";

export const copy: Feature = {
  slices: [MIRRORS],
  isUsed: (sandbox, config) => !!config || !!sandbox?.read(MIRRORS).length,
  load: () => import("./steps.ts"),
  volumes: (sandbox) =>
    sandbox.read(MIRRORS).map(({ volume }) => ({ name: volume, goesWith: "container" })),
};
