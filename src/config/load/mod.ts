/** Reads a project's config in any format. */

import { readSources, type Sources } from "../read/layers.ts";
import type { FormatName } from "../tables/names.ts";
import { Trust } from "../approval/trust.ts";

/** For a format that has a file for each container, and depends on its image. */
export interface Reading {
  container?: string;
  /** As if nothing were known of the image. */
  withoutImage?: boolean;
}

export async function readProject(
  { host, project }: Pick<Sources, "host" | "project">,
  format: FormatName,
  reading: Reading = {},
): Promise<Sources> {
  if (format !== "devcontainer") return readSources(host, project, format);
  const { translate } = await import("../devcontainer/mod.ts");
  const isApproved = (request: string) => Trust.hasApproved({ host, project }, request);
  const translated = await translate(host, project, { ...reading, isApproved });
  return readSources(host, project, format, translated);
}
