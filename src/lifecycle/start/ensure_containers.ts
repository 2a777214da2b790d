/** Keeps, starts or replaces a sandbox's containers. The caller holds the sandbox's lock. */

import { Failure } from "../../../lib/errors.ts";
import { progress, warn } from "../../../lib/report.ts";
import { bullets } from "../../../lib/text.ts";
import type { Config } from "../../config/model.ts";
import { runningCommands } from "../running.ts";
import { helperOf } from "../../inside/volumes.ts";
import { asCreated, mayProtectMore } from "../plan/as_it_is.ts";
import { changesOf, describeChange, type ShapeChange } from "../plan/drift.ts";
import { failClosed, stopContainers } from "../removal/containers.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { takeHaltReason } from "../../sandbox/supervisor_client.ts";
import { type Condition, conditionOf } from "./condition.ts";
import { create } from "./create.ts";
import type { StartRequest } from "../../sandbox/start_request.ts";
import { boot } from "./start_containers.ts";
import { traitsOf } from "../../engine/traits.ts";
import { stepsFor, volumesOf } from "../features.ts";

/** A snapshot's files were chosen by these, and lie in that engine's store. */
const FIXED_IN_SNAPSHOT =
  /^(workspace\.(mode|source|exclude)|--branch|runtime|kubernetes\.(context|namespace))$/;

function checkSnapshot(sandbox: Sandbox, changed: readonly ShapeChange[]): void {
  const fixed = changed.filter(({ key }) => FIXED_IN_SNAPSHOT.test(key)).map(describeChange);
  const isFilled = volumesOf(sandbox).some((it) => it.goesWith === "snapshot" && it.holdsFiles);
  if (!isFilled || !fixed.length) return;
  throw new Failure(
    `a snapshot that exists cannot follow these changes:\n${bullets(fixed)}`,
    "Run `sandbox down`, which first brings its commits over, and start again.",
  );
}

/** Whether the container is to be made anew. No command is ended without the user's word. */
async function isToGo(
  request: StartRequest,
  sandbox: Sandbox,
  changed: readonly ShapeChange[],
  { hasReplacedFolder, stale, broken }: Condition,
  isUp: boolean,
): Promise<boolean> {
  const { config } = request.resolved;
  const asked = [...changed.map(describeChange), ...stale];
  if (!request.rebuild && !asked.length && !broken.length && !hasReplacedFolder) return false;
  if (sandbox.usesHostImage && config.image.kind === "host") {
    for (const steps of await stepsFor(sandbox, config)) {
      await steps.requireForContainer?.(request, sandbox);
    }
  }
  const running = isUp && !request.ownerPid ? await runningCommands(sandbox) : [];
  if (request.rebuild) {
    if (running.length) warn(`--rebuild ends:\n${bullets(running)}`);
    return true;
  }
  const isLeaving = sandbox.isSnapshot && request.leavesSnapshot;
  if (running.length || asked.length && !isLeaving) {
    const faults = [...broken, ...hasReplacedFolder ? ["a mounted folder was replaced"] : []];
    const mayEnter = !faults.length && !stale.length && !request.checkImage &&
      !changed.some((it) => mayProtectMore(it, config));
    return await request.approveRebuild({ changes: [...asked, ...faults], running, mayEnter });
  }
  const cost = "what was installed elsewhere in it is lost.";
  if (isLeaving) progress(`Leaving the snapshot, for a new container. HOME stays; ${cost}`);
  else if (broken.length) {
    warn(`${broken[0]}, so it is made anew. The workspace and HOME stay; ${cost}`);
  }
  return !!isLeaving || broken.length > 0;
}

/** The config that the sandbox now runs by, or nothing if its container is to be made anew. */
async function reuse(request: StartRequest, sandbox: Sandbox): Promise<Config | undefined> {
  const { config } = request.resolved;
  const { record, engine } = sandbox;
  const changed = await changesOf(record, config);
  if (!request.leavesSnapshot) checkSnapshot(sandbox, changed);
  const found = await engine.containers(sandbox.containerNames);
  const main = found.find(({ name }) => name === record.containers.main);
  if (record.stage === "planned" || !main) return;

  if (!main.isRunning && !traitsOf(record.engine).keepsStopped) return;
  const condition = await conditionOf(request, sandbox, found);
  if (await isToGo(request, sandbox, changed, condition, main.isRunning && !main.isPaused)) return;

  const followed = changed.length ? asCreated(config, record) : config;
  if (condition.isRunning && !condition.hasReplacedFolder) return followed;
  if (!traitsOf(record.engine).keepsStopped) return;
  progress(`Starting the sandbox for ${config.project}`);
  await stopContainers(sandbox, found);

  await failClosed(sandbox, async () => {
    sandbox.update({ running: await boot(sandbox, followed, await helperOf(sandbox)) });
  });
  return followed;
}

async function stopOnFault(sandbox: Sandbox): Promise<void> {
  for (const steps of await stepsFor(sandbox)) {
    const fault = await steps.findFault?.(sandbox);
    if (!fault) continue;
    await stopContainers(sandbox);
    throw fault;
  }
}

/**
 * Gives a sandbox whose containers run, behind rules that nobody has changed, and the config that
 * they follow. That is the request's, unless the user has chosen to enter the sandbox as it is.
 */
export async function ensureContainers(
  request: StartRequest,
  discard: boolean,
): Promise<[Sandbox, Config]> {
  const reason = takeHaltReason(request.slot);
  if (reason) warn(`the sandbox was stopped because ${reason}`);
  const existing = request.slot.load();
  const before = existing?.record.running;
  const followed = existing && await reuse(request, existing);
  const sandbox = followed ? existing : await create(request, existing, discard);
  if (sandbox.record.running === before) await stopOnFault(sandbox);
  return [sandbox, followed ?? request.resolved.config];
}
