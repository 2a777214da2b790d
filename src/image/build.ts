/** Runs the engine's builder. */

import { describeError, Failure } from "../../lib/errors.ts";
import { temporaryFolder } from "../../lib/files.ts";
import { lock } from "../../lib/lock.ts";
import { basename, join } from "node:path";
import { waitingFor } from "../../lib/waiting.ts";
import { buildFailure } from "./failure.ts";
import { attempt, runShowing } from "../../lib/process.ts";
import { debug, progress } from "../../lib/report.ts";
import type { Engine, ImageInfo } from "../engine/engine.ts";
import { currentHost } from "../host/user.ts";

export interface BuildJob {
  reference: string;
  labels: Record<string, string>;
  /** The text that was hashed and approved. The file that it came from may have changed since. */
  dockerfile: string;
  /** Without one, the context is empty. */
  context?: string;
  args?: Record<string, string>;
  /** Build arguments that go through the client's environment, to keep them out of argv. */
  secretArgs?: Record<string, string>;
  target?: string;
  ignoreFile?: string;
  noCache?: boolean;
}

export async function build(target: Engine, job: BuildJob): Promise<void> {
  const engine = await target.builder(/^FROM (\S+)/.exec(job.dockerfile)?.[1]);
  using folder = temporaryFolder("build-");
  let failure: Failure | undefined;
  try {
    const dockerfile = join(folder.path, "Dockerfile");
    Deno.writeTextFileSync(dockerfile, job.dockerfile);
    if (job.ignoreFile) Deno.copyFileSync(job.ignoreFile, `${dockerfile}.dockerignore`);
    const argv = engine.argv(
      "build",
      `--tag=${job.reference}`,
      `--file=${dockerfile}`,
      "--force-rm",
      ...Object.entries(job.labels).map(([key, value]) => `--label=${key}=${value}`),
      ...Object.entries(job.args ?? {}).map(([name, value]) => `--build-arg=${name}=${value}`),
      ...Object.keys(job.secretArgs ?? {}).map((name) => `--build-arg=${name}`),
      ...job.noCache ? ["--no-cache"] : [],
      ...job.target ? [`--target=${job.target}`] : [],
      ...await engine.buildArguments(),
      job.context ?? folder.path,
    );
    if (job.context) await runShowing(argv, { env: job.secretArgs });
    else {
      // It is one of our own, whose scripts would tell the user nothing.
      const { code, stdout, stderr } = await waitingFor(
        "the build",
        attempt(argv, { env: job.secretArgs }),
      );
      debug(stdout + stderr);
      if (code !== 0) throw failure = buildFailure(job.reference, `${stdout}\n${stderr}`);
    }
  } catch (error) {
    if (error === failure) throw error;
    throw new Failure(`could not build ${job.reference}: ${describeError(error)}`);
  }
  await target.publish(job.reference);
}

/** For an image that all projects share. Of several starts at once, one makes it and the rest wait. */
export async function makeOnce(
  engine: Engine,
  reference: string,
  saying: string,
  make: () => Promise<void>,
  isUsable: (image: ImageInfo) => boolean = () => true,
): Promise<void> {
  const isThere = async () => (await engine.images([reference])).some(isUsable);
  if (await isThere()) return;
  const path = join(currentHost().cacheDir, `${basename(reference).split(":")[0]}.lock`);
  using _ = await lock(path, `another command to build ${reference}`);
  if (await isThere()) return;
  progress(saying);
  await make();
}
