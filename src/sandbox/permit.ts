/**
 * An empty folder that exists only while we start a container. The engine cannot start one whose
 * mount is missing, so no `docker restart` makes a namespace without rules for the agent to join.
 * On a remote engine it is the folder of a volume, which is the only kind that we can make there.
 */

import { makePrivateFolder, remove } from "../../lib/files.ts";
import type { EngineFacts } from "../engine/facts.ts";
import { LABELS, ownerId, type Sandbox, type Slot } from "./sandbox.ts";

const volumeName = ({ id }: Slot): string => `ws-${id}-start-it-with-sandbox-up`;

export function permitPath(slot: Slot, { remote, volumeFolder }: EngineFacts): string {
  return remote && volumeFolder
    ? `${volumeFolder}/${volumeName(slot)}/_data`
    : slot.path("start-it-with-sandbox-up");
}

export async function permitStart({ slot, engine }: Sandbox): Promise<AsyncDisposable> {
  const path = permitPath(slot, engine.facts);
  if (path.startsWith(slot.folder)) {
    makePrivateFolder(path);
    return { [Symbol.asyncDispose]: () => Promise.resolve(remove(path)) };
  }
  await engine.ensureVolume(volumeName(slot), { [LABELS.owner]: await ownerId(slot.host) });
  return { [Symbol.asyncDispose]: () => engine.removeVolume(volumeName(slot)) };
}

/** Where it is mounted. */
export const PERMIT_TARGET = "/run/ticket";
