/** Tells the user of the secrets and the excluded files that the agent can read through git. */

import type { Feature } from "../../sandbox/feature.ts";
import { hasMirrors, MIRRORS } from "../copy/slices.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";

async function mentionReadable(sandbox: Sandbox, flushing?: Promise<unknown>): Promise<void> {
  if (!hasMirrors(sandbox) || !sandbox.read(MIRRORS).some(({ exclude }) => exclude.length)) return;
  await flushing;
  await (await import("./readable.ts")).mentionExposed(sandbox);
}

export const exposure: Feature = {
  load: () => import("./steps.ts"),
  beforeCommand: (sandbox) => mentionReadable(sandbox),
  afterCommand: (sandbox, _, flushing) => mentionReadable(sandbox, flushing),
};
