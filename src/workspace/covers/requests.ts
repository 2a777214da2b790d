/** What a config asks for that shows only in the guards that it would get. */

import { lstat } from "../../../lib/files.ts";
import { join } from "node:path";
import { type Comparison, withBaseline } from "../../config/approval/baseline.ts";
import { around } from "../../config/approval/views.ts";
import type { Resolved } from "../../config/resolve/mod.ts";

/** Whether the guards could differ from the baseline's. Finding them is too slow for every `run`. */
function mayChangeGuards({ config, baseline }: Comparison): boolean {
  const { source, target } = config.workspace;
  const added = config.mounts.filter((it) =>
    !baseline.mounts.some((own) => own.target === it.target)
  );
  const isMoved = target !== baseline.workspace.target && config.mounts.length > 0;
  return source !== baseline.workspace.source || isMoved ||
    added.some((it) => around(config, it.target) || lstat(join(it.source, ".git")));
}

export async function guardRequests(
  resolved: Resolved,
  isCompared?: () => Promise<boolean | undefined>,
): Promise<string[]> {
  const comparison = withBaseline(resolved);
  if (!mayChangeGuards(comparison) || await isCompared?.()) return [];
  return (await import("./lost.ts")).lostGuards(comparison);
}
