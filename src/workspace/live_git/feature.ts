/** Git in live mode: a git folder of the sandbox's own in place of each of the user's. */

import type { Feature } from "../../sandbox/feature.ts";
import { GIT_SETTINGS, GIT_VOLUMES, hasGitSettings, ROUTES_REMOTES } from "./slices.ts";

export const liveGit: Feature = {
  slices: [GIT_VOLUMES, GIT_SETTINGS, ROUTES_REMOTES],
  load: () => import("./steps.ts"),
  holds: hasGitSettings,
  // The top of a subfolder's repository lies beyond its mount.
  environment: ({ record }) => ({
    overrides: record.askedBinds[0]?.prefix ? ["export GIT_DISCOVERY_ACROSS_FILESYSTEM=1"] : [],
  }),
  volumes: (sandbox) =>
    Object.values(sandbox.read(GIT_VOLUMES)).map((name) => ({ name, goesWith: "sandbox" })),
};
