/** `volumes`: folders that outlast the container. Each is this sandbox's alone, and goes with `down`. */

import type { Feature } from "../../sandbox/feature.ts";
import { VOLUMES } from "./slices.ts";

export const volumes: Feature = {
  slices: [VOLUMES],
  isUsed: (sandbox, config) =>
    !!config?.volumes.length || Object.keys(sandbox?.read(VOLUMES) ?? {}).length > 0,
  load: () => import("./steps.ts"),
  volumes: (sandbox) =>
    Object.values(sandbox.read(VOLUMES)).map((name) => ({
      name,
      goesWith: "sandbox",
      holdsFiles: true,
    })),
};
