/** Carries out a plan: images first, then the record, then the containers. */

import { progress } from "../../../lib/report.ts";
import { warnOnce } from "../../sandbox/notices.ts";
import { pullRequests } from "../../config/approval/images.ts";
import type { Config } from "../../config/model.ts";
import { remember } from "../../config/project/index.ts";
import { packagesOf } from "../../config/resolve/tools.ts";
import { isEngineOf } from "../../engine/select/detect.ts";
import { describeEngine } from "../../engine/facts.ts";
import { traitsOf } from "../../engine/traits.ts";
import { currentBuild, ensureBuilt } from "../../image/built_image.ts";
import { ensureDefaultImage } from "../../image/default_image.ts";
import { ensureHelper, helperKind } from "../../image/helper.ts";
import { hostImageEntries, importImage } from "../../image/host_image.ts";
import { ownProgram } from "../../image/own_program.ts";
import { ensurePulled } from "../../image/pull.ts";
import { boot } from "./start_containers.ts";
import { keepLooseFiles } from "../removal/kept_files.ts";
import { bringOver, refuseLoss, refuseUnrecordedLoss } from "../removal/losses.ts";
import type { StartRequest } from "../../sandbox/start_request.ts";
import type { Running, SandboxRecord } from "../../sandbox/record.ts";
import { Sandbox } from "../../sandbox/sandbox.ts";
import { shapeOf } from "../plan/drift.ts";
import type { Survey } from "../../sandbox/plan_part.ts";
import { removeContainers } from "../removal/containers.ts";
import { planAnew, type Planned } from "../plan/survey.ts";
import { allSettled } from "../../../lib/promises.ts";
import { applySetUp } from "./set_up.ts";
import { makeNeededPaths } from "../../sandbox/mount_points.ts";
import { stepsFor, volumesOf } from "../features.ts";

async function prepareImages(
  request: StartRequest,
  found: Planned,
): Promise<SandboxRecord["image"]> {
  const { survey: { engine }, facts, build, present } = found;
  const reference = facts.image.image;
  const { image, tools } = request.resolved.config;
  const agents = image.kind === "recipe" || found.defaultImage ? packagesOf(tools) : undefined;
  await ensureHelper(engine, helperKind(engine.facts, present));
  // Here, where the user sees it being built.
  await ownProgram(engine, facts.helper);
  if (build) {
    if (!await currentBuild(engine, build)) await request.approveBuild(build.requests);
    await ensureBuilt(engine, build);
    return { reference, hash: build.hash, id: await currentBuild(engine, build), agents };
  }
  if (found.defaultImage) await ensureDefaultImage(engine, found.defaultImage);
  else if (!facts.usesHostImage) {
    await ensurePulled(
      engine,
      reference,
      () => request.approveBuild(pullRequests(request.resolved)),
    );
  } else if (!present.some(({ tags }) => tags.includes(reference))) {
    await importImage(engine, reference, "host", hostImageEntries(facts.account, facts.hosts));
  }
  return { reference, agents };
}

async function removeStrays(
  { survey: { engine, slot: { id } }, strays }: Planned,
  discard: boolean,
): Promise<void> {
  if (!discard) await refuseUnrecordedLoss(id, engine, strays);
  await engine.removeContainers(strays);
}

/** Removes the containers, and whatever else of `old` the new plan has no place for. */
async function makeWay(old: Sandbox, next: Survey, discard: boolean): Promise<void> {
  const isLeaving = old.isSnapshot && next.config.workspace.mode !== "snapshot";
  // Such an engine has all of the agent's files in volumes, and not all of those can move.
  const isLosing = !isEngineOf(next.engine.facts, old.record.engine) &&
    !traitsOf(old.record.engine).keepsStopped;
  const removal = isLosing ? "sandbox" : isLeaving ? "snapshot" : "container";
  if (discard) await bringOver(old, isLeaving ? "snapshot" : "container");
  else await refuseLoss(old, removal);
  if (!old.record.ownerPid) await keepLooseFiles(old, removal, discard);
  await removeContainers(old);
  for (const steps of await stepsFor(old)) await steps.makeWay?.(old, next);
}

async function startContainers(
  sandbox: Sandbox,
  config: Config,
  { facts, plan }: Planned,
  volumesReady: Promise<unknown>,
): Promise<Running> {
  const running = await boot(sandbox, config, facts.helper, plan, volumesReady);
  await applySetUp(sandbox, plan.setUp);
  return running;
}

/** Takes the place of `existing`, if there is one, only once the new image is ready. */
export async function create(
  request: StartRequest,
  existing: Sandbox | undefined,
  discard: boolean,
): Promise<Sandbox> {
  const { slot, resolved: { config, flags, sources: { project } } } = request;
  const planned = await planAnew(request, existing, true);
  const { survey, survey: { engine }, facts, plan } = planned;
  const all = await stepsFor(undefined, survey.config);
  if (facts.usesHostImage) {
    for (const steps of all) await steps.requireForContainer?.(request, existing);
  }
  const fillings = (await Promise.all(all.map((steps) => steps.prepare?.(request, existing))))
    .filter((it) => !!it);
  const [image] = await Promise.all([
    prepareImages(request, planned),
    !existing && removeStrays(planned, discard),
  ]);
  if (existing) await makeWay(existing, survey, discard);
  progress(`Creating a sandbox for ${config.project} on ${describeEngine(engine.facts)}`);
  // A throwaway's files are not the user's.
  if (!request.ownerPid) warnOnce(slot, ...planned.notices);
  makeNeededPaths(plan.needed);
  // A snapshot belongs to the repository that it was taken of.
  const { repository } = project.mark;
  const isTied = config.workspace.mode === "snapshot" && repository;
  if (!request.ownerPid) remember(slot.host, project, isTied ? { repository } : {});
  const sandbox = new Sandbox(slot, {
    project: config.project,
    anchor: project.anchor,
    name: request.name,
    worktree: config.origin?.worktree,
    ownerPid: request.ownerPid,
    createdAt: new Date().toISOString(),
    stage: "planned",
    configFiles: config.files,
    envFile: config.envFile,
    flags,
    promotion: config.promotion,
    workspace: config.workspace,
    shape: await shapeOf(config),
    engine: engine.facts,
    runsc: facts.runsc,
    account: facts.account,
    image,
    containers: { main: plan.main.name!, holder: plan.holder?.name },
    askedBinds: facts.asked,
    binds: [...plan.main.binds!],

    fixedEnv: facts.fixedEnv,
    slices: { sandbox: { ...existing?.record.slices.sandbox }, container: {}, run: {} },
  });
  for (const [slice, value] of plan.slices) sandbox.set(slice, value);
  sandbox.update();
  try {
    const volumesReady = allSettled(
      all.map((steps) => steps.makeVolumes?.(sandbox, facts.labels, existing)),
    );
    const starting = startContainers(sandbox, config, planned, volumesReady);
    const fillable = traitsOf(engine.facts).startsAsOne ? starting : volumesReady;
    const filling = fillable.then(() => allSettled(fillings.map((it) => it.run(sandbox))));
    await allSettled([volumesReady, starting, filling]);
    for (const it of fillings) it.finish(sandbox);
    sandbox.update({ stage: "created", running: await starting });
    return sandbox;
  } catch (error) {
    await removeContainers(sandbox);
    // The record stays for as long as it is all that leads to something of the agent's.
    if (existing) throw error;
    for (const { name } of volumesOf(sandbox)) await engine.removeVolume(name);
    slot.erase();
    throw error;
  }
}
