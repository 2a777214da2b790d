/** Gives a sandbox its agent CLIs, and says which it has. */

import type { Steps } from "../../sandbox/feature.ts";
import { requireInstalled } from "./programs.ts";
import { sparePrograms } from "./store.ts";
import { showAgents } from "./show.ts";
import { AGENT_FILES } from "./slices.ts";
import { giveAgents } from "./apply.ts";

export const steps: Steps = {
  requireForContainer: requireInstalled,
  provide: giveAgents,
  show: showAgents,
  spare: sparePrograms,
  keepsOrphan: (sandbox) =>
    Object.keys(sandbox.read(AGENT_FILES)).length
      ? "it holds the agents' conversations"
      : undefined,
};
