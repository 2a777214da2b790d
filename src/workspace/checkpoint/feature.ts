/** Checkpoints belong to a project, and outlast its sandboxes. So only `clean` has a step here. */

import type { Feature } from "../../sandbox/feature.ts";

export const checkpoints: Feature = {
  isUsed: () => false,
  load: async () => ({ steps: { spare: (await import("./spare.ts")).spareStores } }),
  supervise: async (supervision) => (await import("./duty.ts")).watchRuns(supervision),
};
