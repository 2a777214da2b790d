/** Runs the engine's builder. */

import { describeError, Failure } from "../../lib/errors.ts";
import { remove } from "../../lib/files.ts";
import { join } from "../../lib/path.ts";
import { runShowing } from "../../lib/process.ts";
import { ulimitArguments } from "../engine/container.ts";
import type { Engine } from "../engine/engine.ts";
import { kernel } from "../host/kernel.ts";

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
  ignoreFile?: string;
  noCache?: boolean;
}

export async function build(engine: Engine, job: BuildJob): Promise<void> {
  const folder = Deno.makeTempDirSync({ prefix: "build-" });
  const isPodman = engine.facts.name === "podman";
  try {
    const dockerfile = join(folder, "Dockerfile");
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
      // podman's default format has no SHELL instruction.
      ...isPodman ? ["--format=docker", ...ulimitArguments(engine.facts, await kernel())] : [],
      job.context ?? folder,
    );
    await runShowing(argv, { env: job.secretArgs });
  } catch (error) {
    throw new Failure(`could not build ${job.reference}: ${describeError(error)}`);
  } finally {
    remove(folder);
  }
}
