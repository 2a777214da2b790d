/** Images built from a Dockerfile or a recipe: rebuilt exactly when their label's hash is stale. */

import { Failure } from "../../lib/errors.ts";
import { lstat } from "../../lib/files.ts";
import { sha256 } from "../../lib/hash.ts";
import { basename } from "node:path";
import { progress } from "../../lib/report.ts";
import type { DockerfileBuild } from "../config/model.ts";
import { readConfigText } from "../config/read/reader.ts";
import type { Resolved } from "../config/resolve/mod.ts";
import { upperCaseReference } from "../config/schema/variables.ts";
import type { Engine } from "../engine/engine.ts";
import type { Host } from "../host/user.ts";
import { build, type BuildJob } from "./build.ts";
import { contextSources, hashContext } from "./context.ts";
import { buildRequests } from "./identity.ts";
import { HASH_LABEL, KIND_LABEL } from "./labels.ts";
import { recipeDockerfile } from "./recipe.ts";

export interface BuiltImage {
  job: BuildJob;
  hash: string;
  /** What the user must have approved before it is built. */
  requests: string[];
  /** In place of the engine's builder. */
  make?(engine: Engine, job: BuildJob): Promise<void>;
}

/** These would steer the engine's client itself, whose environment carries the value. */
const CLIENT_VARIABLE =
  /^(LD_|DYLD_|DOCKER_|BUILD[A-Z]+_|CONTAINERS?_|PODMAN_|XDG_|(PATH|HOME|TMPDIR)$)/;

function splitArgs(
  { args }: DockerfileBuild,
  { env }: Host,
): Pick<BuildJob, "args" | "secretArgs"> {
  const split = { args: {} as Record<string, string>, secretArgs: {} as Record<string, string> };
  for (const [name, value] of Object.entries(args)) {
    const variable = upperCaseReference(value);
    if (!variable) split.args[name] = value;
    else if (env[variable] === undefined) {
      throw new Failure(
        `the build argument ${name} needs the variable ${variable}`,
        "Set it and try again.",
      );
    } else if (name !== variable && CLIENT_VARIABLE.test(name)) {
      throw new Failure(
        `the build argument ${name} cannot take a host variable`,
        "Rename the argument.",
      );
    } else split.secretArgs[name] = env[variable];
  }
  return split;
}

export function slug(text: string): string {
  return text.toLowerCase().match(/[a-z0-9]+/g)?.join("-").slice(0, 24).replace(/-$/, "") ??
    "project";
}

/** Nothing for an image that is not built. */
export async function planBuild(resolved: Resolved): Promise<BuiltImage | undefined> {
  const { config: { image: whole, container }, sources: { host, project } } = resolved;
  if (whole.kind === "host" || whole.kind === "reference") return undefined;
  const image = whole.kind === "features" ? whole.base : whole;
  const requests = await buildRequests(resolved);
  const inputs = image.kind !== "dockerfile"
    ? {
      dockerfile: image.kind === "recipe" ? recipeDockerfile(image) : `FROM ${image.reference}\n`,
    }
    : {
      dockerfile: readConfigText(image.dockerfile),
      context: image.context,
      target: image.target,
      ignoreFile: [`${image.dockerfile}.dockerignore`].find((path) => lstat(path)?.isFile),
      ...splitArgs(image, host),
    };
  let files = "";
  if (image.kind === "dockerfile" && contextSources(inputs.dockerfile).length) {
    files = await hashContext(image.context, inputs.dockerfile);
    if (requests.length) {
      requests.push(
        `give the build the files it copies from ${image.context} (content ${files.slice(0, 32)})`,
      );
    }
  }
  const features = whole.kind === "features"
    ? await (await import("./features.ts")).planFeatures(whole, host)
    : undefined;
  requests.push(...features?.requests ?? []);
  const hash = await sha256(JSON.stringify([inputs, files + (features?.inputs ?? "")]));
  const name = `localhost/ws-${slug(basename(project.root))}-${project.key.slice(0, 12)}`;
  const labels = { [KIND_LABEL]: whole.kind, [HASH_LABEL]: hash };
  return {
    job: { reference: `${name}:${container ?? "_default"}`, labels, ...inputs },
    hash,
    requests,
    make: features?.make,
  };
}

/** The id of the image, if it is there and up to date. */
export async function currentBuild(
  engine: Engine,
  { job, hash }: BuiltImage,
): Promise<string | undefined> {
  const [image] = await engine.images([job.reference]);
  return image?.labels[HASH_LABEL] === hash ? image.id : undefined;
}

/** Says whether it had to build. */
export async function ensureBuilt(
  engine: Engine,
  image: BuiltImage,
  noCache = false,
): Promise<boolean> {
  if (!noCache && await currentBuild(engine, image)) return false;
  progress(`Building ${image.job.reference}`);
  await (image.make ?? build)(engine, { ...image.job, noCache });
  return true;
}
