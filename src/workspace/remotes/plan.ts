/** What a sandbox may do with git hosts. The supervisor reads it from the record at each request. */

import type { Config } from "../../config/model.ts";
import type { Sandbox, SandboxRecord } from "../../sandbox/sandbox.ts";

export function planGitRemote(
  { record, slot }: Sandbox,
  { git: { remote, branches, force } }: Config,
): SandboxRecord["gitRemote"] {
  // A new login has a new agent, and the supervisor's own may be long gone.
  const sshAgent = slot.host.env.SSH_AUTH_SOCK || record.gitRemote?.sshAgent;
  return remote ? { branches, force, sshAgent } : undefined;
}
