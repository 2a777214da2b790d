/** Says which image a config means, cheaply enough for every `run`. */

import { describeError, UsageError } from "../../lib/errors.ts";
import { isWithin } from "../../lib/files.ts";
import { sha256 } from "../../lib/hash.ts";
import { partsOf } from "../config/resolve/merge.ts";
import type { ImageSource } from "../config/model.ts";
import { writableFolders } from "../config/resolve/mounts.ts";
import { readConfigText } from "../config/read/reader.ts";
import { isRedirected } from "../config/approval/requests.ts";
import type { Resolved } from "../config/resolve/mod.ts";
import type { Settings } from "../config/schema/sandbox.ts";

function readDockerfile(path: string): string {
  try {
    return readConfigText(path);
  } catch (error) {
    throw new UsageError(`${path}: ${describeError(error)}`);
  }
}

export async function describeImage(image: ImageSource): Promise<string> {
  if (image.kind === "host") return "host";
  if (image.kind === "reference") return image.reference;
  if (image.kind === "recipe") {
    const languages = Object.entries(image.languages).sort()
      .map(([name, { version, manager }]) => `${name} ${version} (${manager})`);
    const parts = [
      ...languages,
      ...[...image.packages].sort(),
      ...image.tools.map(({ name }) => name),
    ];
    return `a recipe on ${image.base}${parts.length ? ` with ${parts.join(", ")}` : ""}`;
  }
  if (image.kind === "features") {
    const { base, install, order, user } = image;
    const options = await sha256(JSON.stringify([install.map((it) => it.options), order, user]));
    const names = install.map(({ id, folder }) => folder ?? id).join(", ");
    return `${await describeImage(base)}, with the features ${names} (options ${
      options.slice(0, 32)
    })`;
  }
  const { dockerfile, context, args, target } = image;
  const inputs = JSON.stringify([
    readDockerfile(dockerfile),
    context,
    args,
    ...target ? [target] : [],
  ]);
  return `${image.dockerfile} (content ${(await sha256(inputs)).slice(0, 32)})`;
}

/** Whether the project, or so the agent, has a say in what a build does. */
function isProjectBuild(resolved: Resolved): boolean {
  const { merged, config, config: { image } } = resolved;
  // Even the user's own list may name a folder of the project, or go on the project's image.
  if (image.kind === "features") return true;
  const written = partsOf<NonNullable<Settings["build"]>>(merged, "build")
    .flatMap(({ value }) => [value.dockerfile, value.context ?? value.dockerfile]);
  const isWritable = (path: string) => writableFolders(config).some((it) => isWithin(path, it));
  const usesProject = image.kind === "dockerfile" &&
    ([image.dockerfile, image.context].some(isWritable) ||
      written.some((path) => isRedirected(resolved, path)));
  const isAsked = [...merged.values()].some(({ path, parts }) =>
    ["build", "os", "languages"].includes(path[0]!) &&
    (!parts.length || parts.some(({ layer }) => !layer.own))
  );
  return (image.kind === "dockerfile" || image.kind === "recipe") && (usesProject || isAsked);
}

/** A build runs outside the sandbox, with the LAN open to it. */
export async function buildRequests(resolved: Resolved): Promise<string[]> {
  if (!isProjectBuild(resolved)) return [];
  return [
    `build an image, with the LAN open to the build, from ${await describeImage(
      resolved.config.image,
    )}`,
  ];
}
