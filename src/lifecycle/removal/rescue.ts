/** Where a stop deletes the container, the repositories in its own layer are first copied to a volume. */

import { warn } from "../../../lib/report.ts";
import { bullets } from "../../../lib/text.ts";
import { traitsOf } from "../../engine/traits.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { repositoriesInLayer } from "../../inside/layer.ts";
import { inside } from "../../inside/runner.ts";

/** Arguments: where to, and the folders. */
const COPY = 'set -e; to=$1; shift; for it; do mkdir -p "$to$it"; cp -a "$it/." "$to$it"; done';

export async function rescueRepositories(sandbox: Sandbox): Promise<void> {
  const { engine, record: { containers, binds } } = sandbox;
  if (traitsOf(engine.facts).keepsStopped) return;
  const folders = await repositoriesInLayer(engine, containers.main, binds.map((it) => it.target));
  if (!folders.length) return;
  const place = `/var/tmp/kept-${new Date().toISOString().replace(/\D/g, "").slice(0, 14)}`;
  await inside(sandbox, "root").run(COPY, [place, ...folders]);
  warn(
    `these repositories go with the pod, so there are copies under ${place}:\n${bullets(folders)}`,
  );
}
