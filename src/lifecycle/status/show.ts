/** A sandbox's status: what it is, and then each feature's part. */

import { stateOf } from "./inventory.ts";
import type { Shown } from "../../sandbox/feature.ts";
import { ask, haltFile, isUp } from "../../sandbox/supervisor_client.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { describeEngine } from "../../engine/facts.ts";
import { CHECK } from "../../sandbox/supervisor_calls.ts";
import { allSteps } from "../features.ts";
import { readText } from "../../../lib/files.ts";
import type { Config } from "../../config/model.ts";

export async function showSandbox(sandbox: Sandbox, config?: Config): Promise<Shown[]> {
  const {
    slot,
    record: { engine, shape, account: { uid, gid }, workspace, containers, createdAt, runsc },
  } = sandbox;
  const state = stateOf(sandbox, await sandbox.engine.containers(sandbox.containerNames));
  const isRunning = state === "running";
  const health = isRunning && isUp(sandbox) ? await ask(slot, CHECK, {}) : undefined;
  const haltedBecause = readText(haltFile(slot)) ?? null;
  const parts: Shown[] = [{
    json: {
      state,
      id: slot.id,
      createdAt,
      haltedBecause,
      runtime: engine.name,
      engine: describeEngine(engine),
      isolation: runsc ? "gvisor" : "container",
      container: containers.main,
      image: shape.image,
      user: { kind: shape.user, uid, gid },
      workspace: { mode: workspace.mode, path: workspace.target },
    },
    rows: [
      ["State", haltedBecause ? `${state}, because ${haltedBecause}` : state],
      ["Not checked", isRunning && sandbox.readOnly?.message],
      ["Container", `${containers.main} on ${describeEngine(engine)}`],
      ["Isolation", runsc && "gvisor, with a kernel of its own"],
      ["Image", shape.image !== "host" && shape.image],
      ["User", shape.user !== "host" && `${shape.user} (${uid}:${gid})`],
      ["Workspace", `${workspace.mode}, at ${workspace.target}`],
    ],
  }];
  for (const steps of await allSteps()) {
    if (steps.show) parts.push(await steps.show({ sandbox, config, isRunning, health }));
  }
  return parts;
}
