/** Carries out a plan: images first, then the record, then the containers. */

import { lstat, realPath, stat } from "../../lib/files.ts";
import { deepestAbove } from "../../lib/mountinfo.ts";
import { dirname, join, relative } from "../../lib/path.ts";
import { progress, warn } from "../../lib/report.ts";
import type { Config } from "../config/model.ts";
import type { Bind } from "../engine/container.ts";
import { describeEngine } from "../engine/facts.ts";
import { currentBuild, ensureBuilt } from "../image/built_image.ts";
import { helperKind, installHelper } from "../image/helper.ts";
import { hostImageEntries, importImage } from "../image/host_image.ts";
import { ensurePulled } from "../image/pull.ts";
import type { Guarded } from "../workspace/guards.ts";
import { boot } from "./boot.ts";
import { askedBinds } from "./plan.ts";
import type { StartRequest } from "./request.ts";
import { LABELS, type Running, Sandbox, type SandboxRecord } from "./sandbox.ts";
import { shapeOf } from "./shape.ts";
import { type Survey, survey } from "./survey.ts";
import { releaseCopies, removeContainers } from "./teardown.ts";
import { claimVolume } from "./volumes.ts";

/** Arguments: uid, gid, name, home, and the text of /etc/hosts or nothing. */
const ADD_ACCOUNT = `PATH=/usr/bin:/bin:$PATH
chmod u+w / 2>/dev/null || true
[ -z "$5" ] || printf %s "$5" >/etc/hosts
grep -qs "^[^:]*:[^:]*:$1:" /etc/passwd || echo "$3:x:$1:$2::$4:/bin/sh" >>/etc/passwd
grep -qs "^[^:]*:[^:]*:$2:" /etc/group || echo "$3:x:$2:" >>/etc/group
mkdir -p "$4"
[ "$1" = 0 ] || chown "$1:$2" "$4" 2>/dev/null || chmod 1777 "$4"`;

async function prepareImages(
  request: StartRequest,
  found: Survey,
): Promise<SandboxRecord["image"]> {
  const { engine, facts, build, present } = found;
  const reference = facts.image.image;
  if (!helperKind(present)) await installHelper(engine);
  if (build) {
    if (!await currentBuild(engine, build)) await request.approveBuild(build.requests);
    await ensureBuilt(engine, build);
    return { reference, hash: build.hash, id: await currentBuild(engine, build) };
  }
  if (!found.usesHostImage) await ensurePulled(engine, reference);
  else if (!present.some(({ tags }) => tags.includes(reference))) {
    await importImage(engine, reference, "host", hostImageEntries(facts.account, found.hosts));
  }
  return { reference };
}

/** Makes missing sources, and mount points inside other mounts, which the engine would give to root. */
export function prepareMounts({ binds, folders }: Guarded): void {
  const make = (path: string, like?: Bind) => {
    if (lstat(path) || realPath(path) !== path) return;
    const isFile = like && !stat(like.source)?.isDirectory;
    Deno.mkdirSync(isFile ? dirname(path) : path, { recursive: true });
    if (isFile) Deno.openSync(path, { write: true, createNew: true }).close();
  };
  for (const path of [...binds.map(({ source }) => source), ...folders]) make(path);
  for (const bind of binds) {
    const outer = deepestAbove(bind.target, binds.filter((it) => it !== bind), (it) => it.target);
    if (outer && !outer.readonly) {
      make(join(outer.source, relative(outer.target, bind.target)), bind);
    }
  }
}

async function startContainers(sandbox: Sandbox, config: Config, found: Survey): Promise<Running> {
  const { engine, facts } = found;
  const running = await boot(sandbox, config, facts.helper, found).catch(async (error) => {
    // Containers whose record was lost still hold our names.
    const strays = /already in use/.test(error.message)
      ? await engine.labelled("container", `${LABELS.id}=${facts.id}`)
      : [];
    if (!strays.length) throw error;
    await engine.removeContainers(strays);
    return boot(sandbox, config, facts.helper, found);
  });
  if (!found.usesHostImage) {
    const { uid, gid, name, home } = facts.account;
    const args = [`${uid}`, `${gid}`, name, home, found.hosts ?? ""];
    await engine.run(["exec", running.main.id, "/bin/sh", "-ec", ADD_ACCOUNT, "sh", ...args]);
  }
  return running;
}

/** Takes the place of `existing`, if there is one, only once the new image is ready. */
export async function create(
  request: StartRequest,
  existing: Sandbox | undefined,
): Promise<Sandbox> {
  const { slot, resolved: { config, flags } } = request;
  const found = await survey(request, existing, true);
  const { engine, facts, plan } = found;
  const snapshots = facts.volume ? await import("./snapshot.ts") : undefined;
  const fill = await snapshots?.prepareSnapshot(slot, config, existing);
  const image = await prepareImages(request, found);
  if (existing) {
    await releaseCopies(existing);
    await removeContainers(existing);
  }

  progress(`Creating a sandbox for ${config.project} on ${describeEngine(engine.facts)}`);
  found.notices.forEach(warn);
  prepareMounts(facts.guarded);
  const toolVolumes = facts.kit?.volumes.map(({ source }) => source) ?? [];
  const sandbox = new Sandbox(slot, {
    project: config.project,
    configFiles: config.files,
    envFile: config.envFile,
    name: request.name,
    createdAt: new Date().toISOString(),
    flags,
    shape: await shapeOf(config),
    engine: engine.facts,
    account: facts.account,
    image,
    containers: { main: plan.main.name!, holder: plan.holder?.name },
    workspace: {
      ...config.workspace,
      volume: facts.volume,
      isFilled: existing?.record.workspace.isFilled,
    },
    promotion: config.promotion,
    askedBinds: askedBinds(config),
    binds: [...plan.main.binds!],
    fixedEnv: facts.fixedEnv,
    liveRules: existing?.record.liveRules,
    mirrors: facts.mirrors,
    kit: facts.kit,
    toolVolumes: [...new Set([...existing?.record.toolVolumes ?? [], ...toolVolumes])],
    stage: "planned",
    ownerPid: request.ownerPid,
  });
  sandbox.update({});
  try {
    const labels = plan.main.labels!;
    if (facts.volume) await claimVolume(sandbox, facts.volume, facts.account, labels);
    for (const volume of toolVolumes) await claimVolume(sandbox, volume, facts.account, labels);
    const mirrors = facts.mirrors.length ? await import("./mirrors.ts") : undefined;
    await mirrors?.claimCopies(sandbox, labels);
    const starting = startContainers(sandbox, config, found);
    const fillings = [fill?.(sandbox), mirrors?.fillCopies(sandbox)];
    // None may still be at work when another's failure is cleaned up.
    await Promise.allSettled([starting, ...fillings]);
    const [running] = await Promise.all([starting, ...fillings] as const);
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
    if (!sandbox.record.workspace.isFilled && !existing?.record.toolVolumes?.length) {
      for (const volume of toolVolumes) await engine.removeVolume(volume);
      slot.erase();
    }
    throw error;
  }
}
