/** Applies the part of a plan that lies inside the container. */

import { type Paths, planPaths, type SetUp } from "../plan/set_up.ts";
import { inside } from "../../inside/runner.ts";
import { ownerText } from "../../engine/container.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import setUpScript from "./set_up.sh" with { type: "text" };

export async function applySetUp(
  sandbox: Sandbox,
  setUp: Partial<SetUp & Pick<Paths, "folders">>,
): Promise<void> {
  const { account, hosts, links = [], programs = [], volumes = [], folders = [] } = setUp;
  const owner = ownerText(sandbox.record.account);
  const entry = account && `${account.name}:x:${owner}::${account.home}`;
  const steps = [
    ...links.map(({ path, to, replaces }) => [`link_over_${replaces}`, path, to]),
    ...programs.map(({ path, text }) => ["write_program", path, text]),
    setUp.trustsAllRepositories && ["trust_all_repositories", "", ""],
    account?.takesOver && ["take_over_account", entry!, account.groups!.join(" ")],
    hosts && ["write_hosts", hosts, ""],
    entry && ["add_account", entry, ""],
    ...volumes.map((path) => ["chown", owner, path]),

    ...folders.map((path) => ["give_folder", owner, path]),
  ].flatMap((step) => step || []);
  if (steps.length) await inside(sandbox, "root").run(setUpScript, steps);
}

/** In a new container, and in one whose project has moved. */
export async function applyPaths(sandbox: Sandbox): Promise<void> {
  const { record } = sandbox;
  const { projectLink, folders } = planPaths(record);
  if (record.stage === "set-up" && projectLink?.path === record.projectLink) return;
  await applySetUp(sandbox, { links: projectLink && [projectLink], folders });
  record.projectLink = projectLink?.path;
}
