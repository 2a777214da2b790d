/** What, besides its config, stands in the way of using a container as it is. */

import { isWithin, lstat, realPath } from "../../../lib/files.ts";
import { isAlive } from "../../../lib/process.ts";
import type { Config } from "../../config/model.ts";
import type { ContainerInfo } from "../../engine/engine.ts";
import { currentBuild, planBuild } from "../../image/built_image.ts";
import { asCreated } from "../plan/as_it_is.ts";
import { PERMIT_TARGET } from "../../sandbox/permit.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { StartRequest } from "../../sandbox/start_request.ts";
import { isSameJson } from "../../../lib/json.ts";
import { stepsFor } from "../features.ts";
import { inodesOf } from "../plan/drift.ts";

export interface Condition {
  isRunning: boolean;
  /** A restart mends this. */
  hasReplacedFolder: boolean;
  /** Only a new container mends these. The user is asked, since the old one may be worth keeping. */
  stale: string[];
  /** After these the container is of no use to anyone. */
  broken: string[];
}

/** Whether both containers are the very processes that we started and checked. */
function isAsStarted(
  { record, containerNames }: Sandbox,
  found: readonly ContainerInfo[],
): boolean {
  const { running } = record;
  return running !== undefined && found.length === containerNames.length &&
    found.every(({ isRunning, isPaused, pid }) =>
      isRunning && !isPaused && [running.main.pid, running.holder?.pid].includes(pid)
    );
}

/** The container still has the folder that was there before. */
function hasReplacedFolder({ record }: Sandbox, config: Config): boolean {
  return !isSameJson(record.running!.inodes, inodesOf(asCreated(config, record)));
}

async function hasOldImage(request: StartRequest, { record, engine }: Sandbox): Promise<boolean> {
  const { image } = record;
  const { resolved, resolved: { config } } = request;
  // With the agents that it was built with, since the others are brought in.
  const source = config.image.kind === "recipe"
    ? { ...config.image, tools: image.agents ?? [] }
    : config.image;
  const build = request.checkImage &&
    await planBuild({ ...resolved, config: { ...config, image: source } });
  return !!build &&
    (build.hash !== image.hash || (await currentBuild(engine, build) ?? image.id) !== image.id);
}

function goneMounts({ record: { binds }, slot: { host } }: Sandbox): string[] {
  const isMadeAnew = (source: string) =>
    [host.cacheDir, realPath(host.stateDir)].some((ours) => isWithin(source, ours));
  return binds.filter(({ source, target, isVolume }) =>
    !isVolume && target !== PERMIT_TARGET && !isMadeAnew(source) &&
    (!lstat(source) || realPath(source) !== source)
  ).map(({ source }) => `${source} was mounted, and is gone or has become a link`);
}

/** The network ends with conmon, and podman 4 can then neither stop the container nor start it. */
function damageOf({ containerNames }: Sandbox, found: readonly ContainerInfo[]): string[] {
  return [
    ...found.length < containerNames.length ? ["the container that held its network is gone"] : [],
    ...found.some(({ monitor }) => monitor && !isAlive(monitor))
      ? ["podman's conmon, which looked after it, has died"]
      : [],
  ];
}

export async function conditionOf(
  request: StartRequest,
  sandbox: Sandbox,
  found: readonly ContainerInfo[],
): Promise<Condition> {
  const isRunning = isAsStarted(sandbox, found);
  const { unusable } = sandbox.record;
  if (unusable) return { isRunning, hasReplacedFolder: false, stale: [], broken: [unusable] };
  const isReplaced = isRunning && hasReplacedFolder(sandbox, request.resolved.config);
  const gone = isRunning && !isReplaced ? [] : goneMounts(sandbox);
  const asking = gone.length
    ? []
    : (await stepsFor(sandbox)).map((steps) => steps.stale?.(sandbox) ?? []);
  const stale = [
    ...await hasOldImage(request, sandbox) ? ["image: it, or what goes into it, has changed"] : [],
    ...gone,
    ...(await Promise.all(asking)).flat(),
  ];
  return { isRunning, hasReplacedFolder: isReplaced, stale, broken: damageOf(sandbox, found) };
}
