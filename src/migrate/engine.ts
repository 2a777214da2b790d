/** A record of the first release does not say where its engine is, so a terminal may lead to another. */

import { Failure } from "../../lib/errors.ts";
import type { EngineFacts } from "../engine/facts.ts";
import { detectEngine } from "../engine/select/detect.ts";
import { localMountinfo } from "../engine/sidecar.ts";
import { LABELS } from "../sandbox/sandbox.ts";
import type { OldSandbox } from "./view.ts";

/** It does not run, and may be in another engine. */
export class NotFoundHere extends Failure {}

const STEER =
  "Set DOCKER_CONTEXT, DOCKER_HOST or CONTAINER_HOST as it was when the sandbox was created.";

/**
 * Its engine, with the endpoint. The wrong one would say that there is no such container, and leave
 * it running or its volumes behind. With `isGone`, the user says that a stopped one may be missing.
 */
export async function locateEngine(sandbox: OldSandbox, isGone: boolean): Promise<EngineFacts> {
  const { slot, engine, old: { running }, record: { engine: facts, image, stage } } = sandbox;
  if (facts.endpoint) return facts;
  const label = `${LABELS.id}=${slot.id}`;
  const [containers, volumes] = await Promise.all([
    engine.labelled("container", label),
    engine.labelled("volume", label),
  ]);
  const here = await detectEngine(slot.host, { runtime: facts.name, kubernetes: {} });
  const located = { ...facts, endpoint: here.endpoint, volumeFolder: here.volumeFolder };
  if (containers.length) return located;
  const stranger = `the ${facts.name} that this terminal leads to does not know it`;
  if (running && (running.access.isLocal ? await localMountinfo(running.main) : !isGone)) {
    throw new Failure(`the sandbox is still running, but ${stranger}`, STEER);
  }
  if (volumes.length || isGone) return located;
  // Its containers were pruned, or never made.
  const hadVolumes = sandbox.record.binds.some(({ isVolume }) => isVolume);
  const isSame = here.version === facts.version && (await engine.images([image.reference])).length;
  if (hadVolumes ? stage === "planned" && !sandbox.old.workspace.isFilled : isSame) return located;
  throw new NotFoundHere(
    `an earlier release of sandbox made this one, and ${stranger}`,
    `${STEER}\nIf it is gone for good, run \`sandbox down ${slot.id} --discard-pending\`.`,
  );
}
