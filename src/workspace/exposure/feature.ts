/** Tells the user what the agent can read or write that no guard covers. */

import type { Feature } from "../../sandbox/feature.ts";
import { hasMirrors, MIRRORS } from "../copy/slices.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { mentionChanged } from "./unguarded.ts";
import { GIT_VOLUMES } from "../live_git/slices.ts";

async function mentionReadable(sandbox: Sandbox): Promise<void> {
  if (!hasMirrors(sandbox) || !sandbox.read(MIRRORS).some(({ exclude }) => exclude.length)) return;
  await (await import("./readable.ts")).mentionExposed(sandbox);
}

export const exposure: Feature = {
  load: () => import("./steps.ts"),
  beforeCommand: mentionReadable,
  async afterCommand(sandbox, since, flushing) {
    // Only a copy's edits, and a repository that was made meanwhile, have yet to arrive.
    if (hasMirrors(sandbox) || !Object.keys(sandbox.read(GIT_VOLUMES)).length) await flushing;
    await mentionReadable(sandbox);
    await mentionChanged(sandbox, since);
  },
};
