/** Takes a sandbox from whatever state it is in to running, protected and set up. */

import { describeError, Failure } from "../../lib/errors.ts";
import { isWithin, lstat, realPath } from "../../lib/files.ts";
import { isAlive } from "../../lib/process.ts";
import { progress, warn } from "../../lib/report.ts";
import { bullets } from "../../lib/text.ts";
import type { Config } from "../config/model.ts";
import type { ContainerInfo } from "../engine/engine.ts";
import { currentBuild, planBuild } from "../image/built_image.ts";
import { expectedHelper, HELPER_IMAGE, helperContainer, helperKind } from "../image/helper.ts";
import { listRules, loadRules } from "../network/firewall.ts";
import { hasKitChanged } from "../tools/kit.ts";
import { restoreGuards } from "../workspace/guard_repair.ts";
import { findGuards } from "../workspace/guards.ts";
import { boot } from "./boot.ts";
import { create, prepareMounts } from "./create.ts";
import { checkSecrets, ensureGateway } from "./gateway.ts";
import { followLogins, loginNotices, wantedLogins } from "./logins.ts";
import { TICKET_TARGET } from "./plan.ts";
import { basisOf, policyOf, rulesFor, type StartRequest } from "./request.ts";
import type { Sandbox } from "./sandbox.ts";
import { setUp } from "./set_up.ts";
import { drift } from "./shape.ts";
import { awaitSupervisor, launchSupervisor, takeHaltReason } from "./supervision.ts";
import { stopContainers } from "./teardown.ts";

/** A snapshot's files were chosen by these, and lie in that engine's store. */
const FIXED_IN_SNAPSHOT = /^(workspace\.(mode|source|exclude)|--branch|runtime):/;

/** Whether both containers are the very processes that we started and checked. */
function isAsStarted(
  { record, containerNames }: Sandbox,
  found: readonly ContainerInfo[],
  config: Config,
): boolean {
  const { running } = record;
  const folders = (basis: string) => JSON.stringify(JSON.parse(basis).folders);
  return running !== undefined && found.length === containerNames.length &&
    found.every(({ isRunning, isPaused, pid }) =>
      isRunning && !isPaused && [running.main.pid, running.holder?.pid].includes(pid)
    ) && folders(running.basis) === folders(basisOf(config));
}

/** Reasons, beyond the config, why the container cannot be used as it is. */
async function staleness(
  request: StartRequest,
  sandbox: Sandbox,
  isRunning: boolean,
): Promise<string[]> {
  const { image, binds, kit } = sandbox.record;
  const build = request.checkImage && await planBuild(request.resolved);
  const isOldImage = build &&
    (build.hash !== image.hash ||
      (await currentBuild(sandbox.engine, build) ?? image.id) !== image.id);
  const gone = binds.filter(({ source, target, isVolume }) =>
    !isRunning && !isVolume && target !== TICKET_TARGET && !(kit && isWithin(source, kit.folder)) &&
    (!lstat(source) || realPath(source) !== source)
  );
  // A running agent is not to be cut short by this, unless the user asks for `up`.
  const isOldKit = kit && (request.checkImage || !isRunning) &&
    await hasKitChanged(kit, request.resolved.config, sandbox.slot.host);
  return [
    ...isOldKit ? ["tools: an installation or a login on this machine has changed"] : [],
    ...isOldImage ? ["image: it, or what goes into it, has changed"] : [],
    ...gone.map(({ source }) => `${source} was mounted, and is gone or has become a link`),
  ];
}

async function reuse(request: StartRequest, sandbox: Sandbox): Promise<Sandbox | undefined> {
  const { config } = request.resolved;
  const { record, engine } = sandbox;
  const changed = await drift(record, config);
  const fixed = record.workspace.isFilled
    ? changed.filter((line) => FIXED_IN_SNAPSHOT.test(line))
    : [];
  if (fixed.length) {
    throw new Failure(
      `a snapshot that exists cannot follow these changes:\n${bullets(fixed)}`,
      "Run `sandbox down`, which first brings its commits over, and start again.",
    );
  }
  const found = await engine.containers(sandbox.containerNames);
  if (
    record.stage === "planned" || request.rebuild ||
    !found.some(({ name }) => name === record.containers.main)
  ) return;

  const isRunning = isAsStarted(sandbox, found, config);
  const changes = [
    ...changed,
    ...found.length < sandbox.containerNames.length
      ? ["the container that held its network is gone"]
      : [],
    // The network ends with conmon, and podman 4 can then neither stop the container nor start it.
    ...found.some(({ monitor }) => monitor && !isAlive(monitor))
      ? ["podman's conmon, which looked after it, has died"]
      : [],
    ...await staleness(request, sandbox, isRunning),
  ];
  if (changes.length) return void await request.approveRebuild(changes);
  if (isRunning) return sandbox;

  progress(`Starting the sandbox for ${config.project}`);
  await stopContainers(sandbox, found);
  await failClosed(sandbox, async () => {
    const helper = expectedHelper(engine.facts, helperKind(await engine.images([HELPER_IMAGE])));
    sandbox.update({ running: await boot(sandbox, config, helperContainer(helper)) });
  });
  return sandbox;
}

async function failClosed(sandbox: Sandbox, work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    await stopContainers(sandbox);
    throw error;
  }
}

async function checkRules(sandbox: Sandbox): Promise<void> {
  const { firewall } = sandbox.record.running!;
  // Rules that cannot be read stop this command. Only rules that are wrong stop the sandbox.
  const listing = firewall && await listRules(sandbox.sidecar("main")).catch((error) => {
    throw new Failure(`could not check the firewall, so nothing was run: ${describeError(error)}`);
  });
  if (listing === firewall?.listing) return;
  await stopContainers(sandbox);
  throw new Failure(
    "the sandbox's firewall rules were removed or changed, so it has been stopped",
    "`sandbox up` starts it again behind its firewall.",
  );
}

/** Brings the rules and the guards in line with the config and the host as they are now. */
async function protect(sandbox: Sandbox, config: Config): Promise<void> {
  const { record, slot } = sandbox;
  const running = { ...record.running! };
  if (running.firewall) {
    const { rules, inputs } = await rulesFor(sandbox, config);
    const firewall = rules === running.firewall.rules
      ? running.firewall
      : await loadRules(sandbox.sidecar("holder"), rules);
    running.firewall = { ...firewall, policy: policyOf(config), inputs };
  }
  const guarded = await findGuards(config, record.askedBinds, slot.host.home);
  prepareMounts(guarded);
  await restoreGuards(sandbox.sidecar("main"), guarded.guards);
  sandbox.update({
    configFiles: config.files,
    promotion: config.promotion,
    logins: wantedLogins(config),
    running: {
      ...running,
      guards: guarded.guards,
      gitDirs: guarded.gitDirs,
      basis: basisOf(config),
    },
  });
}

export async function bringUp(request: StartRequest): Promise<Sandbox> {
  const { slot, resolved: { config, flags } } = request;
  checkSecrets(slot, config);
  using _ = await slot.lock();
  const reason = takeHaltReason(slot);
  if (reason) warn(`the sandbox was stopped because ${reason}`);
  const existing = slot.load();
  const before = existing?.record.running;
  const sandbox = existing && await reuse(request, existing) || await create(request, existing);
  if (sandbox.record.running === before) await checkRules(sandbox);
  sandbox.record.flags = flags;
  await failClosed(sandbox, async () => {
    launchSupervisor(slot);
    await protect(sandbox, config);
    followLogins(sandbox);
    await ensureGateway(sandbox, config);
    await awaitSupervisor(slot);
  });

  if (!request.ownerPid) loginNotices(sandbox).forEach(warn);
  await setUp(sandbox, config);
  return sandbox;
}
