/** `[features]` in the model. */

import { describeError } from "../../../lib/errors.ts";
import { stat } from "../../../lib/files.ts";
import { join } from "node:path";
import type { Findings } from "./findings.ts";
import type { Sources } from "../read/layers.ts";
import type { ImageSource } from "../model.ts";
import { hostPath } from "./mounts.ts";
import type { Settings } from "../schema/sandbox.ts";
import { literalPath } from "../schema/variables.ts";

export function withFeatures(
  base: ImageSource,
  sources: Sources,
  { features }: Settings,
  findings: Findings,
): ImageSource {
  if (!features || !Object.keys(features.install).length) return base;
  if (base.kind !== "reference" && base.kind !== "dockerfile") {
    findings.at("features", undefined, "need an image to go on; set image or [build]");
    return base;
  }
  const folderOf = (id: string) => {
    try {
      const folder = hostPath(sources, literalPath(id));
      if (stat(join(folder, "devcontainer-feature.json"))) return folder;
      throw new Error(`${folder} has no devcontainer-feature.json`);
    } catch (error) {
      findings.at("features", id, describeError(error));
    }
  };
  const install = Object.entries(features.install).map(([id, options]) => ({
    id,
    options,
    folder: id.startsWith(".") ? folderOf(id) : undefined,
  }));
  return { kind: "features", base, install, order: features.order ?? [], user: features.user };
}
