/**
 * Package managers note the path of their store in the project, and reinstall when it differs. So the
 * path of the user's store leads, inside, to the sandbox's own.
 */

import { shellCall } from "../../../lib/shell_text.ts";
import type { Feature } from "../../sandbox/feature.ts";
import { sharedFolders, STORE_VARIABLES } from "./slices.ts";

export const packages: Feature = {
  slices: [STORE_VARIABLES],
  load: () => import("./steps.ts"),
  environment: (sandbox) => ({
    defaults: Object.entries(sandbox.read(STORE_VARIABLES)).map((it) =>
      shellCall("export", it.join("="))
    ),
  }),
  supervise: (supervision, sandbox) =>
    sharedFolders(sandbox).length
      ? import("./hard_links.ts").then(({ HardLinks }) => new HardLinks(supervision))
      : undefined,
};
