/** In the supervisor: decides whose remotes git inside may use at this moment. */

import { Failure } from "../../../lib/errors.ts";
import { HostRepository, isRepository } from "../../git/host_repository.ts";
import { AgentFolders } from "../../host/agent_folders.ts";
import { RemoteServer } from "./server.ts";
import { maxTransfer } from "../../git/quarantine.ts";
import { isProjectFolder } from "../live_git/git_folders.ts";
import { agentFolders } from "../../network/keys/key_command.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { hasGit } from "../live_git/slices.ts";
import { GitSync } from "../live_git/sync.ts";
import { GIT_REMOTE } from "./slices.ts";
import type { Supervision } from "../../sandbox/supervision.ts";

/** A submodule's remotes are not served: the agent can add one, with any origin. */
async function repositoryOf(sandbox: Sandbox, supervision: Supervision): Promise<HostRepository> {
  await supervision.started;
  // Only those that are out of the agent's reach.
  const folders = hasGit(sandbox)
    ? await supervision.shared(GitSync).covers.gitFolders(sandbox)
    : [];
  const gitFolder = folders.find((it) => isProjectFolder(sandbox, it));
  if (!gitFolder || !isRepository(gitFolder)) {
    throw new Failure("the project has no repository on the host");
  }
  // Until it was covered, the agent could write its config.
  if (gitFolder.kind === "late") {
    throw new Failure(
      "the project's repository is newer than this container, so its config is not trusted",
      `The user can read .git/config, and then run \`${sandbox.command("up")} --rebuild\`.`,
    );
  }
  return await HostRepository.open(gitFolder);
}

export function remoteServer(supervision: Supervision): RemoteServer {
  return new RemoteServer(async () => {
    const sandbox = supervision.current();
    const allowed = sandbox?.read(GIT_REMOTE);
    if (!sandbox || !allowed) throw new Failure("this sandbox may not use git remotes");
    const { slot, record } = sandbox;
    const { sshAgent, ...rule } = allowed;
    return {
      host: await repositoryOf(sandbox, supervision),
      folder: slot.path("remotes"),
      rule,
      maxBytes: maxTransfer(record.promotion),
      env: { ...slot.host.env, SSH_AUTH_SOCK: sshAgent },
      writable: new AgentFolders(
        agentFolders({ ...record, mounts: [] }, slot.host),
        slot.host.home,
      ),
      log: (message) => supervision.log(message),
    };
  });
}
