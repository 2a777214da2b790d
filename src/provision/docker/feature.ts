/** `docker = true`: a rootless Docker engine of the sandbox's own, in a container beside it. */

import { isAlive } from "../../../lib/process.ts";
import type { Feature } from "../../sandbox/feature.ts";
import type { OwnVolume } from "../../sandbox/losses.ts";
import { DOCKER, DOCKER_DATA, DOCKER_FOLDER, DOCKER_PID, engineName } from "./slices.ts";

/** Testcontainers would take itself for a container of this engine's, and dial the bridge. */
const TESTCONTAINERS =
  "export TESTCONTAINERS_HOST_OVERRIDE=localhost TESTCONTAINERS_CONNECTION_MODE=docker_host";

export const docker: Feature = {
  slices: [DOCKER, DOCKER_DATA, DOCKER_PID],
  isUsed: (sandbox, config) => !!config?.docker || !!sandbox?.read(DOCKER_DATA),
  load: () => import("./steps.ts"),
  async holds(sandbox) {
    if (!sandbox.read(DOCKER)) return true;
    const [{ engine, record }, pid] = [sandbox, sandbox.read(DOCKER_PID)];
    if (!pid || record.running!.access.isLocal) return !!pid && isAlive(pid);
    return (await engine.containers([engineName(record.containers)])).some((it) => it.isRunning);
  },
  isAtWork: (sandbox) => !!sandbox.read(DOCKER),
  environment: (sandbox) =>
    sandbox.read(DOCKER)
      ? { defaults: [TESTCONTAINERS], overrides: [`export PATH="${DOCKER_FOLDER}/bin:$PATH"`] }
      : {},
  volumes(sandbox) {
    const { client, tmp } = sandbox.read(DOCKER) ?? {};
    const all: Partial<OwnVolume>[] = [
      { name: client, goesWith: "container" },
      { name: tmp, goesWith: "container", holdsFiles: true },
      { name: sandbox.read(DOCKER_DATA), goesWith: "sandbox" },
    ];
    return all.filter((it): it is OwnVolume => !!it.name);
  },
};
