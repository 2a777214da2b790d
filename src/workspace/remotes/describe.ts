/** What `status` and `--dry-run` say of git hosts. */

import { describeError } from "../../../lib/errors.ts";
import { Git } from "../../../lib/git.ts";
import { GH_SECRET } from "../../config/resolve/git_hosts.ts";
import type { Config } from "../../config/model.ts";
import { readSettings, withoutCredentials } from "../../git/config.ts";
import { repositoryOf } from "../../git/layout.ts";
import { endpointsOf, remoteNames } from "../../git/remote_endpoints.ts";
import type { PushRule } from "./push_rule.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { brokeredSecrets } from "../../network/slices.ts";
import { rowsOf, type Shown, type StatusView } from "../../sandbox/feature.ts";
import { GIT_REMOTE, HAS_GH } from "./slices.ts";

const TIMEOUT_MS = 10_000;

async function remoteLines(folder: string): Promise<string[]> {
  const settings = repositoryOf(folder)
    ? await readSettings(new Git(folder, [], {}, TIMEOUT_MS))
    : [];
  const endpoints = endpointsOf(settings);
  const lines = remoteNames(settings).map((name) => {
    const [from, to] = ["fetch", "push"].map((service) => {
      const found = endpoints.find((it) => it.remote === name && it.service === service);
      return found && withoutCredentials(found.url);
    });
    const uses = from && from === to
      ? [`fetch from and push to ${from}`]
      : [from && `fetch from ${from}`, to && `push to ${to}`].filter(Boolean);
    return `${name}: ${uses.join(", and ") || "not served, since it is neither HTTP nor SSH"}`;
  });
  return lines.length ? lines : ["remotes are on, but the project has none"];
}

function ruleLine({ branches, force }: PushRule): string {
  return `a push may create a branch, and ${
    force ? "fast-forward, rewrite or delete" : "fast-forward"
  } one that this sandbox created${
    branches.length ? `; it may also fast-forward ${branches.join(", ")}` : ""
  }`;
}

/** What is in force, for a sandbox that runs. Otherwise what the config asks for. */
export async function describeGitHosts(config?: Config, sandbox?: Sandbox): Promise<string[]> {
  const running = sandbox?.record.running && sandbox;
  const rule = running ? running.read(GIT_REMOTE) : config?.git.remote && config.git;
  const api = running
    ? running.read(HAS_GH) && brokeredSecrets(running).find(({ name }) => name === GH_SECRET)
    : config?.git.gh && config.secrets[GH_SECRET];
  const remotes = rule && await remoteLines((running?.record ?? config)!.workspace.source)
    .catch((error) => [`the remotes cannot be listed: ${describeError(error)}`]);
  return [
    ...remotes ? [...remotes, ruleLine(rule)] : [],
    ...api ? [`gh may do at ${api.upstream} all that its token allows`] : [],
  ];
}

export async function showGitHosts({ config, sandbox }: Partial<StatusView>): Promise<Shown> {
  const gitHosts = await describeGitHosts(config, sandbox);
  return { json: { gitHosts }, rows: rowsOf("Git hosts", gitHosts) };
}
