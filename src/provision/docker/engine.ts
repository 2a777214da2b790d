/** Starts and stops the engine. The caller holds the sandbox's lock, and has seen that the rules are in. */

import { Failure } from "../../../lib/errors.ts";
import { writeAtomic } from "../../../lib/files.ts";
import { progress, warn } from "../../../lib/report.ts";
import type { Config } from "../../config/model.ts";
import type { ContainerInfo } from "../../engine/engine.ts";
import { volumeAt } from "../../engine/helpers.ts";
import { startService } from "../../engine/services.ts";
import { localMountinfo } from "../../engine/sidecar.ts";
import { kernel } from "../../host/kernel.ts";
import { beside, inside } from "../../inside/runner.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { verifySources } from "../../sandbox/verify.ts";
import { addedCertificates } from "../host_settings/give.ts";
import { starting } from "../services/apply.ts";
import { createBeside, neighbourOf } from "../services/containers.ts";
import { endOfLog } from "../services/log.ts";
import { ensureDockerImage } from "./image.ts";
import { planEngine, SECCOMP_FILE } from "./plan.ts";
import {
  DOCKER,
  DOCKER_DATA,
  DOCKER_FOLDER,
  DOCKER_PID,
  DOCKER_SOCKET,
  engineName,
} from "./slices.ts";
import { SECCOMP_PROFILE } from "./system_calls.ts";
import APPARMOR from "./apparmor.profile" with { type: "text" };
import AWAIT_ENGINE from "./await_engine.sh" with { type: "text" };
import { systemCertificates } from "../../host/certificates.ts";
import { traitsOf } from "../../engine/traits.ts";

const READY_SECONDS = 180;
/** The engine gives its containers eight. */
const GRACE_SECONDS = 10;

export async function engineOf({ engine, record }: Sandbox): Promise<ContainerInfo | undefined> {
  return (await engine.containers([engineName(record.containers)]))[0];
}

/** All that it keeps is in a volume, so its container is made anew at each start. */
export async function removeEngine(sandbox: Sandbox, graceSeconds = GRACE_SECONDS): Promise<void> {
  const { engine, record } = sandbox;
  if (!sandbox.read(DOCKER)) return;
  const name = engineName(record.containers);
  await engine.stop(name, graceSeconds).finally(() => engine.removeContainers([name]));
}

/** Gives its path for the engine. */
async function writeSeccomp(sandbox: Sandbox, image: string): Promise<string> {
  const { slot, record: { engine } } = sandbox;
  if (traitsOf(engine).readsProfileHere) {
    writeAtomic(slot.path(SECCOMP_FILE), SECCOMP_PROFILE);
    return slot.path(SECCOMP_FILE);
  }
  const { client } = sandbox.read(DOCKER)!;
  const mounts = [volumeAt(client, "/volume")];
  await beside(sandbox, "volumeEditor", { root: { image, binds: [] }, mounts })
    .run('rm -rf "$1" && cat >"$1"', ["/volume/seccomp.json"], { input: SECCOMP_PROFILE });
  return `${engine.volumeFolder}/${client}/_data/seccomp.json`;
}

/** The kernel forgets it at a reboot. */
async function loadAppArmor(sandbox: Sandbox, image: string): Promise<void> {
  if (!sandbox.record.engine.apparmor) return;
  const script = "mount -t securityfs none /mnt && exec /usr/sbin/apparmor_parser " +
    "--replace --skip-cache --subdomainfs /mnt/apparmor";
  await beside(sandbox, "profileLoader", { root: { image, binds: [] } })
    .run(script, [], { input: APPARMOR });
}

async function launch(sandbox: Sandbox, config: Config): Promise<void> {
  const { engine, record } = sandbox;
  const image = await ensureDockerImage(engine);
  const [seccomp] = await Promise.all([writeSeccomp(sandbox, image), loadAppArmor(sandbox, image)]);
  const spec = planEngine(config, await neighbourOf(sandbox), {
    image,
    seccomp,
    binds: record.binds,
    data: sandbox.read(DOCKER_DATA)!,
    certificates: [...systemCertificates(), ...addedCertificates(sandbox)].join(""),
  });
  await createBeside(sandbox, spec, {});
  await startService(engine, spec.name);
  if (!record.running!.access.isLocal) return;
  const mountinfo = await localMountinfo((await engineOf(sandbox))!);
  verifySources(spec.binds!, mountinfo, (await kernel()).mounts);
}

/** It is asked from the sandbox, so that nothing more ever runs in the engine's container. */
async function awaitAnswer(sandbox: Sandbox): Promise<number> {
  const deadline = performance.now() + READY_SECONDS * 1000;
  const client = `${DOCKER_FOLDER}/bin/docker`;
  for (;;) {
    const { stdout } = await inside(sandbox).run(AWAIT_ENGINE, [client, DOCKER_SOCKET]);
    const info = await engineOf(sandbox);
    if (info?.isRunning && stdout.includes("ready")) return info.pid;
    if (info?.isRunning && performance.now() < deadline) continue;
    const what = info?.isRunning ? `did not answer in ${READY_SECONDS} s` : "ended";
    throw new Failure(
      `it ${what}. ${await endOfLog(sandbox.engine, engineName(sandbox.record.containers))}`,
      "`sandbox doctor` shows whether this machine can run one. --no-docker goes on without.",
    );
  }
}

export async function ensureEngine(sandbox: Sandbox, config: Config): Promise<void> {
  if (!sandbox.read(DOCKER)) return;
  const [info, pid] = [await engineOf(sandbox), sandbox.read(DOCKER_PID)];
  if (info?.isRunning && !info.isPaused && info.pid === pid) return;
  if (info && pid && !info.isRunning) {
    const log = await endOfLog(sandbox.engine, info.name);
    warn(`the Docker engine had ended with status ${info.exitCode}. ${log}`);
  }
  if (info) await removeEngine(sandbox);
  progress("Starting the Docker engine");
  await starting("the Docker engine", async () => {
    await launch(sandbox, config).catch(async (error) => {
      await removeEngine(sandbox, 0);
      throw error;
    });
    sandbox.write(DOCKER_PID, await awaitAnswer(sandbox));
  });
}
