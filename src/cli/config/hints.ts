import { progress } from "../../../lib/report.ts";
import { findFiles } from "../../config/devcontainer/files.ts";
import type { Resolved } from "../../config/resolve/mod.ts";
import type { Options } from "../invocation/options.ts";

/** For a first start. A devcontainer.json is never read unasked, so the user may not know that it can be. */
export function hintAtOtherConfig({ sources: { project } }: Resolved, { from }: Options): void {
  const [found] = from || project.formats.length ? [] : findFiles(project.root);
  if (found) progress(`This project has ${found.path}. To use it, add --from devcontainer.`);
}
