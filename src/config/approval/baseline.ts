/** What the user would get if the project had no config: their own files and their flags. */

import { type Merged, partsOf } from "../resolve/merge.ts";
import type { Config } from "../model.ts";
import { defaultContainer, type Resolved, resolveLayers } from "../resolve/mod.ts";

export interface Comparison extends Resolved {
  baseline: Config;
}

/** The containers that `agent` would use on the project's say. */
function containersOfAgents(merged: Merged): unknown[] {
  const [chosen] = partsOf<string>(merged, "default-agent").filter(({ layer }) => !layer.own);
  return [...merged.values()].filter(({ path }) => path[0] === "agents")
    .filter(({ path, parts }) => !parts[0]!.layer.own || path[1] === chosen?.value)
    .map(({ parts }) => (parts[0]!.value as { container?: string }).container);
}

export function withBaseline(resolved: Resolved): Comparison {
  const { sources, flags, merged, config: { container } } = resolved;
  const layers = sources.layers.filter(({ own }) => own);
  const isProjectsChoice = flags.container
    ? containersOfAgents(merged).includes(container)
    : partsOf(merged, "default-container").some(({ layer }) => !layer.own);
  const usual = isProjectsChoice ? defaultContainer({ layers }) : container;
  return { ...resolved, baseline: resolveLayers({ ...sources, layers }, flags, usual) };
}
