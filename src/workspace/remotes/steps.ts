/** Turns remotes and gh on or off in a sandbox that runs. */

import type { Steps } from "../../sandbox/feature.ts";
import { GIT_REMOTE, HAS_GH, planGitRemote } from "./slices.ts";
import { pointGh } from "./gh.ts";
import { showGitHosts } from "./describe.ts";
import { ROUTES_REMOTES } from "../live_git/slices.ts";

export const steps: Steps = {
  protect({ sandbox, config }) {
    sandbox.set(GIT_REMOTE, planGitRemote(sandbox, config));
    sandbox.set(ROUTES_REMOTES, config.git.remote);
  },
  async provide({ sandbox, config }) {
    if (sandbox.read(HAS_GH) || config.git.gh) await pointGh(sandbox, config.git.gh);
  },
  show: showGitHosts,
};
