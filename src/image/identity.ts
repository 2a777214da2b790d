/** Says which image a config means, cheaply enough for every `run`. */

import { isWithin } from "../../lib/files.ts";
import { sha256 } from "../../lib/hash.ts";
import type { ImageSource } from "../config/model.ts";
import { readConfigText } from "../config/reader.ts";
import type { Resolved } from "../config/resolve.ts";

export async function describeImage(image: ImageSource): Promise<string> {
  if (image.kind === "host") return "host";
  if (image.kind === "reference") return image.reference;
  if (image.kind === "recipe") {
    const languages = Object.entries(image.languages).sort()
      .map(([name, { version, manager }]) => `${name} ${version} (${manager})`);
    const parts = [...languages, ...[...image.packages].sort(), ...image.tools];
    return `a recipe on ${image.base}${parts.length ? ` with ${parts.join(", ")}` : ""}`;
  }
  const inputs = JSON.stringify([readConfigText(image.dockerfile), image.context, image.args]);
  return `${image.dockerfile} (content ${(await sha256(inputs)).slice(0, 32)})`;
}

/** Whether the project, or so the agent, has a say in what a build does. */
function isProjectBuild({ merged, config }: Resolved): boolean {
  const { image, project } = config;
  const usesProject = image.kind === "dockerfile" &&
    [image.dockerfile, image.context].some((path) => isWithin(path, project));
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
