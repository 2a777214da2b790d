/** HOME is a volume, so that it outlasts the container. The agents' conversations outlast even that. */

import type { Feature } from "../../sandbox/feature.ts";
import { HOME } from "./slices.ts";

export const home: Feature = {
  slices: [HOME],
  load: () => import("./steps.ts"),
  volumes(sandbox) {
    const { volume, since, temporary } = sandbox.read(HOME)!;
    return [
      { name: volume, goesWith: "sandbox", holdsFiles: !!since },
      ...Object.values(temporary).map((name) => ({
        name,
        goesWith: "sandbox" as const,
        holdsFiles: true,
      })),
    ];
  },
};
