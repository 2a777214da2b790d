/** Carries out a plan: images first, then the record, then the containers. */

import { remove } from "../../../lib/files.ts";
import { progress, warn } from "../../../lib/report.ts";
import { shellQuote } from "../../../lib/text.ts";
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
import { forgottenPrograms, requireInstalled } from "../../provision/agent_clis/programs.ts";
import { moveHome, prepareHome, rescueHome } from "../../provision/home/volume.ts";
import { flush } from "../../workspace/sync/flush.ts";
import { keepLooseFiles } from "../removal/kept_files.ts";
import { bringOver, refuseLoss, refuseUnrecordedLoss } from "../removal/losses.ts";
import { TAKE_OVER_ACCOUNT } from "./image_account.ts";
import { prepareMounts } from "../../sandbox/mount_points.ts";
import { OWN_TOPS, prepareVolume } from "../../provision/volumes/steps.ts";
import type { StartRequest } from "../../sandbox/start_request.ts";
import { type Running, Sandbox, type SandboxRecord } from "../../sandbox/sandbox.ts";
import { shapeOf } from "../plan/drift.ts";
import { type Survey, survey } from "../plan/survey.ts";
import { removeContainers, removeVolume } from "../removal/containers.ts";
import { claimVolume, lastingVolumes } from "../../inside/volumes.ts";
import { runAsRoot } from "../../inside/runner.ts";

/** Arguments: uid, gid, name, home, and the text of /etc/hosts or nothing. */
const ADD_ACCOUNT = `PATH=/usr/bin:/bin:$PATH
chmod u+w / 2>/dev/null || true
[ -z "$5" ] || printf %s "$5" >/etc/hosts
grep -qs "^[^:]*:[^:]*:$1:" /etc/passwd || echo "$3:x:$1:$2::$4:/bin/sh" >>/etc/passwd
grep -qs "^[^:]*:[^:]*:$2:" /etc/group || echo "$3:x:$2:" >>/etc/group
mkdir -p "$4"
[ "$1" = 0 ] || chown "$1:$2" "$4" 2>/dev/null || chmod 1777 "$4"`;

/**
 * Arguments: pairs of a copied file and the place for a link to it. A share may show every file as
 * root's, and git would then refuse the workspace. All that is in here is the agent's own anyway.
 */
const FIT_TO_REMOTE = `PATH=/usr/bin:/bin:$PATH
chmod u+w / 2>/dev/null || true
git config --system --add safe.directory '*' 2>/dev/null || printf '[safe]\\ndirectory = *\\n' >>/etc/gitconfig
while [ $# -gt 0 ]; do mkdir -p "\${2%/*}/"; ln -sfn "$1" "$2"; shift 2; done`;

async function prepareImages(
  request: StartRequest,
  found: Survey,
): Promise<SandboxRecord["image"]> {
  const { engine, facts, build, present } = found;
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
  else if (!found.usesHostImage) {
    await ensurePulled(
      engine,
      reference,
      () => request.approveBuild(pullRequests(request.resolved)),
    );
  } else if (!present.some(({ tags }) => tags.includes(reference))) {
    await importImage(engine, reference, "host", hostImageEntries(facts.account, found.hosts));
  }
  return { reference, agents };
}

/** Arguments: the workspace's real folder, and its path. The image may have a folder there. */
const LINK_WORKSPACE = `PATH=/usr/bin:/bin:$PATH
chmod u+w / 2>/dev/null || true
mkdir -p "\${2%/*}/"; rm -rf "$2"; ln -s "$1" "$2"`;

async function startContainers(
  sandbox: Sandbox,
  config: Config,
  found: Survey,
  before?: Sandbox,
): Promise<Running> {
  const { engine, facts, plan, realWorkspace } = found;
  const steps: string[] = [];
  const volumes = new Set(facts.gitBinds!.filter((it) => it.isVolume).map((it) => it.source));
  // They are made while the holder starts.
  const claims = [
    prepareHome(sandbox, before, plan.main.labels!),
    ...[...volumes].map((it) => claimVolume(sandbox, it, facts.account, plan.main.labels!)),
    ...found.kept.map((target) => prepareVolume(sandbox, target, plan.main.labels!)),
  ];
  const claiming = Promise.all(claims);
  claiming.catch(() => {});
  const ended = Promise.allSettled(claims);
  const running = await boot(sandbox, config, facts.helper, found, claiming).finally(() => ended);
  const asRoot = (script: string, args: string[]) =>
    steps.push(`(set -- ${args.map(shellQuote).join(" ")}\n${script}\n) </dev/null\n`);
  if (realWorkspace) asRoot(LINK_WORKSPACE, [realWorkspace, config.workspace.target]);
  if (engine.facts.remote) {
    asRoot(FIT_TO_REMOTE, facts.mirrors.flatMap(({ link }) => link ? [link.to, link.target] : []));
  }
  if (!found.usesHostImage) {
    const { uid, gid, name, home, groups } = facts.account;
    const args = [`${uid}`, `${gid}`, name, home, found.hosts ?? ""];
    // A user who mounts the accounts has made their own arrangement.
    if (groups && !["/etc/passwd", "/etc/group"].some((it) => sandbox.isInMount(it))) {
      asRoot(TAKE_OVER_ACCOUNT, [uid, gid, name, home, ...groups].map(String));
    }
    asRoot(ADD_ACCOUNT, args);
  }
  if (found.kept.length) {
    asRoot(OWN_TOPS, [`${facts.account.uid}:${facts.account.gid}`, ...found.kept]);
  }
  if (steps.length) await runAsRoot(sandbox, steps.join(""));
  return running;
}

async function removeStrays(
  { engine, facts: { id }, strays }: Survey,
  discard: boolean,
): Promise<void> {
  if (!discard) await refuseUnrecordedLoss(id, engine, strays);
  await engine.removeContainers(strays);
}

/** Removes the containers, and whatever else of `old` the new plan has no place for. */
async function makeWay(
  old: Sandbox,
  { engine, facts, plan }: Survey,
  discard: boolean,
): Promise<void> {
  const { workspace, toolVolumes = [] } = old.record;
  const isLeaving = old.isSnapshot && !facts.volume;
  const isMoving = !isEngineOf(engine.facts, old.record.engine);
  const isLosing = isMoving && old.record.temporaryVolumes;
  const removal = isLosing ? "sandbox" : isLeaving ? "snapshot" : "container";
  if (discard) await (isLeaving ? bringOver(old) : flush(old).catch(() => {}));
  else await refuseLoss(old, removal);
  if (!old.record.ownerPid) await keepLooseFiles(old, removal, discard);
  await rescueHome(old, facts.homeVolume!, plan.main.labels!);
  await removeContainers(old);
  if (isMoving) {
    await moveHome(old, engine, facts, plan.main.labels!);
    const { gitVolumes, temporaryVolumes } = old.record;
    for (const it of Object.values({ ...gitVolumes, ...temporaryVolumes })) {
      await removeVolume(old, it);
    }
  }
  old.update({ toolVolumes: undefined });
  for (const volume of toolVolumes) await removeVolume(old, volume);
  if (!isLeaving) return;
  old.update({ workspace: { ...workspace, isFilled: undefined } });
  await removeVolume(old, workspace.volume!);
  ["promotion.json", "quarantine.git"].forEach((name) => remove(old.slot.path(name)));
}

/** Takes the place of `existing`, if there is one, only once the new image is ready. */
export async function create(
  request: StartRequest,
  existing: Sandbox | undefined,
  discard: boolean,
): Promise<Sandbox> {
  const { slot, resolved: { config, flags, sources: { project } } } = request;
  const found = await survey(request, existing, true);
  const { engine, facts, plan } = found;
  if (found.usesHostImage) await requireInstalled(request, existing);
  const snapshots = facts.volume
    ? await import("../../workspace/snapshot/promoting.ts")
    : undefined;
  const fill = await snapshots?.prepareSnapshot(slot, config, existing);
  const [image] = await Promise.all([
    prepareImages(request, found),
    !existing && removeStrays(found, discard),
  ]);
  if (existing) await makeWay(existing, found, discard);

  progress(`Creating a sandbox for ${config.project} on ${describeEngine(engine.facts)}`);
  // A throwaway's files are not the user's.
  if (!request.ownerPid) found.notices.forEach(warn);
  prepareMounts(facts.guarded, facts.mirrors, found.kept);
  const { repository } = project.mark;
  if (!request.ownerPid) remember(slot.host, project, fill && repository ? { repository } : {});
  const sandbox = new Sandbox(slot, {
    project: config.project,
    anchor: project.anchor,
    configFiles: config.files,
    envFile: config.envFile,
    name: request.name,
    createdAt: new Date().toISOString(),
    flags,
    shape: await shapeOf(config),
    engine: engine.facts,
    runsc: facts.runsc,
    account: facts.account,
    image,
    containers: { main: plan.main.name!, holder: plan.holder?.name },
    workspace: {
      ...config.workspace,
      volume: facts.volume,
      isFilled: existing?.record.workspace.isFilled,
    },
    promotion: config.promotion,
    askedBinds: found.asked,
    binds: [...plan.main.binds!],
    fixedEnv: facts.fixedEnv,
    liveRules: existing?.record.liveRules,
    livePorts: existing?.record.livePorts,
    mirrors: facts.mirrors,
    toolchains: facts.toolchains,
    homeVolume: facts.homeVolume,
    temporaryVolumes: facts.temporaryVolumes,
    volumes: facts.volumes,
    homeSince: existing?.record.homeSince,
    hasGh: existing?.record.hasGh,
    histories: existing?.record.histories,
    agents: forgottenPrograms(existing),
    gitVolumes: found.gitVolumes,
    serviceVolumes: existing?.record.serviceVolumes,
    stage: "planned",
    ownerPid: request.ownerPid,
  });
  sandbox.update({});
  try {
    const labels = plan.main.labels!;
    if (facts.volume) await claimVolume(sandbox, facts.volume, facts.account, labels);
    if (facts.mirrors.length) {
      await (await import("../../workspace/copy/container.ts")).claimCopies(sandbox, labels);
    }
    const starting = startContainers(sandbox, config, found, existing);
    const fillable = traitsOf(engine.facts).startsAsOne ? starting : Promise.resolve();
    const filling = fillable.then(() => fill?.(sandbox));
    // Neither may still be at work when the other's failure is cleaned up.
    await Promise.allSettled([starting, filling]);
    const [running] = await Promise.all([starting, filling]);
    sandbox.update({
      stage: "created",
      running,
      workspace: { ...sandbox.record.workspace, isFilled: fill && true },
    });
    return sandbox;
  } catch (error) {
    await removeContainers(sandbox);
    if (!sandbox.record.workspace.isFilled && facts.volume) await engine.removeVolume(facts.volume);
    // The record stays for as long as it is all that leads to something of the agent's.
    if (
      !sandbox.record.workspace.isFilled && !(existing && lastingVolumes(existing.record).length)
    ) {
      for (const volume of lastingVolumes(sandbox.record)) await engine.removeVolume(volume);
      slot.erase();
    }
    throw error;
  }
}
