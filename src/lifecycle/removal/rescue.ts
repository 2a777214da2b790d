/** Where a stop deletes the container, the repositories in its own layer are first copied to a volume. */

import { run } from "../../../lib/process.ts";
import { warn } from "../../../lib/report.ts";
import { bullets } from "../../../lib/text.ts";
import { traitsOf } from "../../engine/traits.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { repositoriesInLayer } from "../../inside/layer.ts";

/** Arguments: where to, and the folders. */
const COPY = 'PATH=/usr/bin:/bin:$PATH; for it; do mkdir -p "$0$it"; cp -a "$it/." "$0$it"; done';

export async function rescueRepositories(sandbox: Sandbox): Promise<void> {
  const { engine, record: { containers, binds } } = sandbox;
  if (traitsOf(engine.facts).keepsStopped) return;
  const folders = await repositoriesInLayer(engine, containers.main, binds.map((it) => it.target));
  if (!folders.length) return;
  const place = `/var/tmp/kept-${new Date().toISOString().replace(/\D/g, "").slice(0, 14)}`;
  await run(sandbox.rootArgv(["/bin/sh", "-ec", COPY, place, ...folders]), {
    timeoutMs: 300_000,
    maxBytes: 1024 * 1024,
  });
  warn(
    `these repositories go with the pod, so there are copies under ${place}:\n${bullets(folders)}`,
  );
}
