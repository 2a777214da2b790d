/** What a sandbox may do with git hosts. The supervisor reads it at each request. */

import { TEXTS } from "../../sandbox/record.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { Config } from "../../config/model.ts";
import { slice } from "../../sandbox/slice.ts";
import * as v from "valibot";

/** Set while git inside may use the project's remotes. */
export const GIT_REMOTE = slice(
  "gitRemote",
  "container",
  v.optional(v.object({ branches: TEXTS, force: v.boolean(), sshAgent: v.optional(v.string()) })),
);

/** Whether gh's config, which is in HOME, has been pointed at the broker. */
export const HAS_GH = slice("hasGh", "sandbox", v.optional(v.boolean(), false));

export function planGitRemote(
  sandbox: Sandbox,
  { git: { remote, branches, force } }: Config,
): v.InferOutput<typeof GIT_REMOTE.shape> {
  // A new login has a new agent, and the supervisor's own may be long gone.
  const sshAgent = sandbox.slot.host.env.SSH_AUTH_SOCK || sandbox.read(GIT_REMOTE)?.sshAgent;
  return remote ? { branches, force, sshAgent } : undefined;
}
