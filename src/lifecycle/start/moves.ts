/** A sandbox follows its project to a new place, and leaves alone whatever takes the old one. */

import { Failure } from "../../../lib/errors.ts";
import { writeAtomic } from "../../../lib/files.ts";
import { progress, warn } from "../../../lib/report.ts";
import {
  forget,
  type ProjectIdentity,
  projectKey,
  relocated,
  remember,
} from "../../config/project/index.ts";
import type { Host } from "../../host/user.ts";
import { type Sandbox, Slot } from "../../sandbox/sandbox.ts";
import type { SandboxRecord } from "../../sandbox/record.ts";
import { haltFile, isUp, PROJECT_LEFT } from "../../sandbox/supervisor_client.ts";
import { stopContainers } from "../removal/containers.ts";
import { stepsFor } from "../features.ts";

function readableSandboxes(host: Host): Sandbox[] {
  return Slot.all(host).flatMap((slot) => slot.loadIfReadable() ?? []);
}

/** Its supervisor will have done this, unless that died . */
async function halt(sandbox: Sandbox): Promise<void> {
  if (isUp(sandbox)) writeAtomic(haltFile(sandbox.slot), PROJECT_LEFT);
  if (sandbox.record.running) await stopContainers(sandbox);
}

function movedRecord(record: SandboxRecord, to: string): Partial<SandboxRecord> {
  const move = <T>(value: T) => relocated(value, record.project, to);
  const withSource = <T extends { source: string }>(it: T) => ({ ...it, source: move(it.source) });
  const isPath = (key: string) => key === "workspace.source" || key.startsWith("mount ");
  return {
    project: to,
    configFiles: move(record.configFiles),
    envFile: move(record.envFile),
    workspace: withSource(record.workspace),
    askedBinds: record.askedBinds.map(withSource),
    binds: record.binds.map(withSource),

    shape: Object.fromEntries(
      Object.entries(record.shape).map(([key, value]) => [key, isPath(key) ? move(value) : value]),
    ),
    unusable: record.binds.some(({ source }) => move(source) !== source)
      ? "a container cannot follow a move"
      : record.unusable,
  };
}

async function follow(slot: Slot, root: string): Promise<void> {
  using _ = await slot.lock();
  const sandbox = slot.load();
  if (!sandbox || sandbox.record.project === root) return;
  const { project, name } = sandbox.record;
  await halt(sandbox);
  for (const steps of await stepsFor(sandbox)) {
    steps.move?.(sandbox, (path) => relocated(path, project, root));
  }
  sandbox.update(movedRecord(sandbox.record, root));
  progress(
    `This project has moved from ${project}. Its sandbox${
      name ? ` ${name}` : ""
    } is here, stopped.`,
  );
}

/** For a project that is new to the index, or has moved. */
export async function settleIn(host: Host, project: ProjectIdentity): Promise<void> {
  const { root, anchor, standing } = project;
  const sandboxes = readableSandboxes(host);
  for (const { slot, record } of sandboxes) {
    if (record.anchor === anchor || record.project !== root || !record.running) continue;
    using _ = await slot.lock();
    const other = slot.load();
    if (other) await halt(other);
    warn(`a sandbox of the project that was here before is kept, stopped. See \`sandbox ls\`.`);
  }
  if (standing === "new") return;
  remember(host, project, { root, isSettled: false });
  for (const { slot, record } of sandboxes) {
    if (record.anchor === anchor && record.project !== root) await follow(slot, root);
  }
  remember(host, project, { isSettled: true });
}

/** Takes the user's word that `project` is the one that a sandbox was made for. */
export async function adopt(project: ProjectIdentity, sandbox: Sandbox): Promise<void> {
  const { record, record: { anchor }, slot: { host } } = sandbox;
  if (anchor === project.anchor) return;
  if (await sandbox.hasProject()) {
    throw new Failure(`that sandbox's project is still at ${record.project}`, "Use it there.");
  }
  const sandboxes = readableSandboxes(host);
  if (sandboxes.some((it) => it.record.anchor === project.anchor)) {
    throw new Failure(
      "this project has a sandbox of its own",
      "Remove that first, with `sandbox down`. `sandbox ls` lists them.",
    );
  }
  for (const { slot } of sandboxes.filter((it) => it.record.anchor === anchor)) {
    using _ = await slot.lock();
    const current = slot.load();
    if (current) await halt(current);
  }
  const adopted = {
    ...project,
    anchor,
    key: await projectKey(anchor),
    standing: "unsettled" as const,
  };
  [project.key, adopted.key].forEach((key) => forget(host, key));
  await settleIn(host, adopted);
}
