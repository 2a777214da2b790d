/** Stops a sandbox that an earlier release started, with that release's own processes. */

import { endDaemon } from "../../lib/daemon.ts";
import { describeError } from "../../lib/errors.ts";
import { warn } from "../../lib/report.ts";
import { remove } from "../../lib/files.ts";
import { writeStored } from "../../lib/stored.ts";
import type { ContainerInfo } from "../engine/engine.ts";
import { stopContainers } from "../lifecycle/removal/containers.ts";
import { rescueRepositories } from "../lifecycle/removal/rescue.ts";
import { RECORD_FORMAT } from "../sandbox/record.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import type { OldRecord } from "./record.ts";

/** The first release's gateway was a daemon of its own, with the first three of these. */
const FILES = [
  "gateway.pid",
  "gateway-rules.json",
  "gateway-status.json",
  "asks",
  "supervisor-1.sock",
];

/** It leaves what that release's own `stop` would, so either release can go on from there. */
export async function stopOld(
  sandbox: Sandbox,
  old: OldRecord,
  found: ContainerInfo[],
): Promise<void> {
  const { slot, record: { engine } } = sandbox;
  if (found.some(({ isRunning }) => isRunning)) {
    await rescueRepositories(sandbox).catch((error) =>
      warn(`repositories outside its volumes could not be kept: ${describeError(error)}`)
    );
  }
  // Its supervisor would take the stop for a fault.
  const stopped = {
    ...old,
    engine,
    running: undefined,
    lastBasis: old.running?.basis ?? old.lastBasis,
  };
  try {
    writeStored(slot.path("record.json"), { ...RECORD_FORMAT, version: 1 }, stopped);
  } catch { /* On a full disk, the containers must still be stopped. */ }
  await endDaemon(slot.path(FILES[0]!));
  await stopContainers(sandbox, found);
  FILES.forEach((name) => remove(slot.path(name)));
  // It has a copy of the user's login.
  if (old.kit) remove(old.kit.folder);
}
