/** All of the user's sandboxes, as the records and the engines have them. */

import { describeError } from "../../lib/errors.ts";
import { stat } from "../../lib/files.ts";
import { isAlive } from "../../lib/process.ts";
import { DamagedFile } from "../../lib/stored.ts";
import { allEngines } from "../engine/detect.ts";
import { type ContainerInfo, Engine } from "../engine/engine.ts";
import type { Host } from "../host/user.ts";
import { LABELS, ownerId, type Sandbox, Slot } from "./sandbox.ts";

export type State = "running" | "stopped" | "incomplete" | "unknown";

export interface Listed {
  id: string;
  name: string | null;
  project: string | null;
  state: State;
  runtime: string | null;
  workspace: string | null;
  network: string | null;
  /** Whether `clean` would remove it. */
  orphan: boolean;
  note: string | null;
}

export interface Inventory {
  sandboxes: Listed[];
  engines: Engine[];
  /** Our containers that no record claims. */
  strays: { engine: Engine; container: ContainerInfo }[];
}

export function stateOf(sandbox: Sandbox, containers: readonly ContainerInfo[]): State {
  const own = containers.filter(({ name }) => sandbox.containerNames.includes(name));
  if (sandbox.record.stage === "planned" || own.length < sandbox.containerNames.length) {
    return "incomplete";
  }
  return own.find(({ name }) => name === sandbox.record.containers.main)!.isRunning
    ? "running"
    : "stopped";
}

function describe(slot: Slot, containers: Map<string, ContainerInfo[]>): Listed | undefined {
  let sandbox;
  try {
    sandbox = slot.load();
  } catch (error) {
    const labelled = [...containers.values()].flat().find(({ labels }) =>
      labels[LABELS.id] === slot.id
    );
    const note = describeError(error).split("\n")[0]!;
    return { ...unknown(slot.id, labelled), orphan: error instanceof DamagedFile, note };
  }
  if (!sandbox) return undefined;
  const { name = null, project, engine, workspace, shape, ownerPid } = sandbox.record;
  const known = containers.get(engine.name);
  const isOver = ownerPid !== undefined && !isAlive(ownerPid);
  const why = isOver ? "left by a selftest" : stat(project) ? null : "its project is gone";
  return {
    id: slot.id,
    name,
    project,
    state: known ? stateOf(sandbox, known) : "unknown",
    runtime: engine.name,
    workspace: workspace.mode,
    network: shape["network.mode"] ?? null,
    orphan: why !== null,
    note: why ?? (known ? null : `${engine.name} does not answer`),
  };
}

function unknown(id: string, container?: ContainerInfo): Omit<Listed, "orphan" | "note"> {
  const project = container?.labels[LABELS.project] ?? null;
  const state = !container ? "unknown" : container.isRunning ? "running" : "stopped";
  return { id, name: null, project, state, runtime: null, workspace: null, network: null };
}

export async function takeInventory(host: Host): Promise<Inventory> {
  const engines = (await allEngines(host)).map((facts) => new Engine(facts));
  const label = `${LABELS.owner}=${await ownerId(host)}`;
  const containers = new Map<string, ContainerInfo[]>();
  for (const engine of engines) {
    containers.set(
      engine.facts.name,
      await engine.containers(await engine.labelled("container", label)),
    );
  }
  // Records are read last: one is written before its containers are made.
  const recorded = Slot.all(host).flatMap((slot) => describe(slot, containers) ?? []);
  const strays = engines.flatMap((engine) =>
    containers.get(engine.facts.name)!.filter(({ labels }) =>
      !recorded.some(({ id }) => id === labels[LABELS.id])
    )
      .map((container) => ({ engine, container }))
  );
  const unrecorded = new Map(strays.map(({ engine, container }): [string, Listed] => {
    const id = container.labels[LABELS.id] ?? container.name;
    return [id, {
      ...unknown(id, container),
      runtime: engine.facts.name,
      orphan: true,
      note: "its record is gone",
    }];
  }));
  return { sandboxes: [...recorded, ...unrecorded.values()], engines, strays };
}
