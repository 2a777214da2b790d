/** Collects the problems that show only once layers are merged, each pinned to its own file. */

import type { Layer } from "../read/layers.ts";
import type { Merged } from "./merge.ts";
import { type Problem, problemAt } from "../problems/problem.ts";

/** Our keys as outrig's files spell them. */
const OUTRIG_KEYS: Record<string, string> = {
  mounts: "workspace.mounts",
  "workspace.source": "workspace.host-path",
  "build.dockerfile": "dockerfile",
  "build.context": "context",
  caps: "security.cap-add",
};

export class Findings {
  readonly problems: Problem[] = [];

  constructor(readonly merged: Merged) {}

  inLayer(layer: Layer, key: string | string[], value: unknown, message: string): void {
    const spelled = layer.dialect?.startsWith("outrig") && OUTRIG_KEYS[`${key}`] ||
      layer.dialect === "alcatraz" && key === "workspace.exclude" && "workdir_exclude" || key;
    const path = [
      ...layer.container ? ["containers", layer.container] : [],
      ...typeof spelled === "string" ? spelled.split(".") : spelled,
    ];
    this.problems.push(problemAt(layer, path, value, message));
  }

  /** For a key that is set, or a field of one. */
  at(key: string | string[], value: unknown, message: string): void {
    const path = typeof key === "string" ? key.split(".") : key;
    const [entry] = path.flatMap((_, end) =>
      this.merged.get(path.slice(0, end + 1).join(".")) ?? []
    );
    this.inLayer(entry!.parts.at(-1)!.layer, key, value, message);
  }
}
