/** `[git]`: the project's remotes, and gh. */

import type { Findings } from "./findings.ts";
import type { Config } from "../model.ts";
import type { Settings } from "../schema/sandbox.ts";

/** The secret that gh's requests are brokered with. */
export const GH_SECRET = "GH_TOKEN";

/** The user's own gh login, unless the config names another key. */
export function ghSecret({ git, network }: Settings): NonNullable<Settings["secrets"]> {
  const command = ["gh", "auth", "token", "--hostname", "github.com"];
  const isOn = git?.gh && network?.mode !== "none";
  return isOn ? { [GH_SECRET]: { command, upstream: "https://api.github.com" } } : {};
}

export function resolveGit({ git = {} }: Settings): Config["git"] {
  const { remote = false, branches = [], force = false, gh = false, sign = false } = git;
  return { remote, branches, force, gh, sign };
}

export function checkGit({ git, workspace, network, user }: Config, findings: Findings): void {
  const obstacle = workspace.mode === "snapshot"
    ? "in a snapshot, which has no remote; push from this machine once its commits have landed"
    : network.mode === "none"
    ? 'in network mode "none"; use "filter", which needs no rule for it'
    : user === "phantom" && 'with user = "phantom", who cannot write to a live workspace';
  if (git.remote && obstacle) {
    findings.at(
      "git.remote",
      undefined,
      `cannot be used ${obstacle}. --no-git-remote turns it off`,
    );
  }
  if (git.gh && network.mode === "none") {
    findings.at("git.gh", undefined, 'cannot be used in network mode "none"; use "filter"');
  }
}
