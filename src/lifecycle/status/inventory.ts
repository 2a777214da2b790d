/** All of the user's sandboxes, as the records and the engines have them. */

import { describeError } from "../../../lib/errors.ts";
import { isAlive } from "../../../lib/process.ts";
import { DamagedFile } from "../../../lib/stored.ts";
import { markOf } from "../../config/project/folder_mark.ts";
import { allEngines, isEngineOf } from "../../engine/select/detect.ts";
import type { ContainerInfo, Engine } from "../../engine/engine.ts";
import { traitsOf } from "../../engine/traits.ts";
import type { Host } from "../../host/user.ts";
import { LABELS, ownerId, type Sandbox, Slot } from "../../sandbox/sandbox.ts";
import { openEngine } from "../../engine/select/open.ts";
import { loadWhole } from "../features.ts";

export type SandboxState = "running" | "stopped" | "incomplete" | "unknown";

export interface ListedSandbox {
  id: string;
  name: string | null;
  worktree?: string;
  project: string | null;
  state: SandboxState;
  runtime: string | null;
  workspace: string | null;
  network: string | null;
  /** Whether `clean` would remove it, unless work would be lost with it. */
  orphan: boolean;
  note: string | null;
}

export interface Inventory {
  sandboxes: ListedSandbox[];
  engines: Engine[];
}

export function stateOf(sandbox: Sandbox, containers: readonly ContainerInfo[]): SandboxState {
  const own = containers.filter(({ name }) => sandbox.containerNames.includes(name));
  const { stage, engine } = sandbox.record;
  if (stage !== "planned" && !own.length && !traitsOf(engine).keepsStopped) return "stopped";
  if (stage === "planned" || own.length < sandbox.containerNames.length) {
    return "incomplete";
  }
  return own.find(({ name }) => name === sandbox.record.containers.main)!.isRunning
    ? "running"
    : "stopped";
}

async function whyOrphaned(sandbox: Sandbox): Promise<string | null> {
  const { project, ownerPid } = sandbox.record;
  if (ownerPid !== undefined && !isAlive(ownerPid)) return "left by a selftest";
  if (await sandbox.hasProject()) return null;
  return markOf(project) ? "another project is at its path" : "its project is gone";
}

async function describe(
  slot: Slot,
  containers: Map<Engine, ContainerInfo[]>,
): Promise<ListedSandbox | undefined> {
  let sandbox;
  try {
    sandbox = loadWhole(slot);
  } catch (error) {
    const labelled = [...containers.values()].flat().find(({ labels }) =>
      labels[LABELS.id] === slot.id
    );
    const note = describeError(error).split("\n")[0]!;
    return { ...unknown(slot.id, labelled), orphan: error instanceof DamagedFile, note };
  }
  if (!sandbox) return undefined;
  const { name = null, worktree, project, engine, workspace, shape } = sandbox.record;
  const known = [...containers].find(([{ facts }]) => isEngineOf(facts, engine))?.[1];
  const why = await whyOrphaned(sandbox);
  return {
    id: slot.id,
    name,
    worktree,
    project,
    state: known ? stateOf(sandbox, known) : "unknown",
    runtime: engine.name,
    workspace: workspace.mode,
    network: shape["network.mode"] ?? null,
    orphan: why !== null,
    note: why ?? (known ? null : `${engine.name} does not answer`),
  };
}

function unknown(id: string, container?: ContainerInfo): Omit<ListedSandbox, "orphan" | "note"> {
  const project = container?.labels[LABELS.project] ?? null;
  const state = !container ? "unknown" : container.isRunning ? "running" : "stopped";
  return { id, name: null, project, state, runtime: null, workspace: null, network: null };
}

export async function takeInventory(host: Host): Promise<Inventory> {
  const found = (await allEngines(
    host,
    Slot.all(host).flatMap((slot) => slot.loadIfReadable()?.record.engine ?? []),
  )).map((facts) => openEngine(facts));
  const label = `${LABELS.owner}=${await ownerId(host)}`;
  const containers = new Map<Engine, ContainerInfo[]>();
  for (const engine of found) {
    try {
      containers.set(engine, await engine.containers(await engine.labelled("container", label)));
    } catch (error) {
      // A right that was taken away in one cluster must not hide all other sandboxes.
      if (!traitsOf(engine.facts).hasOtherUsers) throw error;
    }
  }
  const engines = [...containers.keys()];
  // Records are read last: one is written before its containers are made.
  const recorded = (await Promise.all(Slot.all(host).map((slot) => describe(slot, containers))))
    .filter((it) => it !== undefined);
  const strays = engines.flatMap((engine) =>
    containers.get(engine)!.filter(({ labels }) =>
      !recorded.some(({ id }) => id === labels[LABELS.id])
    )
      .map((container) => ({ engine, container }))
  );
  const unrecorded = new Map(strays.map(({ engine, container }): [string, ListedSandbox] => {
    const id = container.labels[LABELS.id] ?? container.name;
    return [id, {
      ...unknown(id, container),
      runtime: engine.facts.name,
      orphan: true,
      note: "its record is gone",
    }];
  }));
  return { sandboxes: [...recorded, ...unrecorded.values()], engines };
}
