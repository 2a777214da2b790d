/** A sandbox follows its project to a new place, and leaves alone whatever takes the old one. */

import { Failure } from "../../lib/errors.ts";
import { writeAtomic } from "../../lib/files.ts";
import { progress, warn } from "../../lib/report.ts";
import {
  forget,
  type ProjectIdentity,
  projectKey,
  relocated,
  remember,
} from "../config/project/index.ts";
import type { Host } from "../host/user.ts";
import { learnEngine } from "../sandbox/own_engine.ts";
import { type Sandbox, type SandboxRecord, Slot } from "../sandbox/sandbox.ts";
import {
  endSupervisor,
  haltFile,
  isUp,
  PROJECT_LEFT,
  revive,
} from "../sandbox/supervisor_client.ts";
import { stopContainers } from "./removal/containers.ts";

function readableSandboxes(host: Host): Sandbox[] {
  return Slot.all(host).flatMap((slot) => slot.loadIfReadable() ?? []);
}

/** Its supervisor will have done this, unless that died or is of a release that does not look. */
async function halt(sandbox: Sandbox): Promise<void> {
  if (isUp(sandbox)) writeAtomic(haltFile(sandbox.slot), PROJECT_LEFT);
  const { running, anchor } = sandbox.record;
  if (!running) return;
  if (!anchor) sandbox.record.lastBasis = running.basis;
  await stopContainers(sandbox);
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
    mirrors: record.mirrors?.map(withSource),
    shape: Object.fromEntries(
      Object.entries(record.shape).map(([key, value]) => [key, isPath(key) ? move(value) : value]),
    ),
    hasOldMounts: record.hasOldMounts || record.binds.some(({ source }) => move(source) !== source),
  };
}

/** False if it has to wait for a terminal that leads to its engine. */
async function follow(slot: Slot, root: string): Promise<boolean> {
  using _ = await slot.lock();
  const sandbox = slot.load();
  if (!sandbox) return true;
  if (sandbox.record.project === root) {
    if (isUp(sandbox) && !await learnEngine(sandbox).catch(() => false)) return false;
    // The supervisor that made a record without an anchor would not see the project move.
    await endSupervisor(slot);
    await revive(sandbox);
    sandbox.update({ anchor: sandbox.anchor });
    return true;
  }
  const { project, name } = sandbox.record;
  await halt(sandbox);
  sandbox.update({ anchor: sandbox.anchor, ...movedRecord(sandbox.record, root) });
  progress(
    `This project has moved from ${project}. Its sandbox${
      name ? ` ${name}` : ""
    } is here, stopped.`,
  );
  return true;
}

/** For a project that is new to the index, or has moved. */
export async function settleIn(host: Host, project: ProjectIdentity): Promise<void> {
  const { root, anchor, standing } = project;
  const sandboxes = readableSandboxes(host);
  for (const { slot, record, anchor: theirs } of sandboxes) {
    if (theirs === anchor || record.project !== root || !record.running) continue;
    using _ = await slot.lock();
    const other = slot.load();
    if (other) await halt(other);
    warn(`a sandbox of the project that was here before is kept, stopped. See \`sandbox ls\`.`);
  }
  if (standing === "new") return;
  remember(host, project, { root, isSettled: false });
  let isSettled = true;
  for (const { slot, record, anchor: theirs } of sandboxes) {
    const isBehind = theirs === anchor && (record.project !== root || !record.anchor);
    if (isBehind && !await follow(slot, root)) isSettled = false;
  }
  remember(host, project, { isSettled });
}

/** Takes the user's word that `project` is the one that a sandbox was made for. */
export async function adopt(project: ProjectIdentity, sandbox: Sandbox): Promise<void> {
  const { anchor, record, slot: { host } } = sandbox;
  if (anchor === project.anchor) return;
  if (await sandbox.hasProject()) {
    throw new Failure(`that sandbox's project is still at ${record.project}`, "Use it there.");
  }
  const sandboxes = readableSandboxes(host);
  if (sandboxes.some((it) => it.anchor === project.anchor)) {
    throw new Failure(
      "this project has a sandbox of its own",
      "Remove that first, with `sandbox down`. `sandbox ls` lists them.",
    );
  }
  for (const { slot } of sandboxes.filter((it) => it.anchor === anchor)) {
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
