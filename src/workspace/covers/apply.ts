import type { Config } from "../../config/model.ts";
import { restoreGuards } from "./repair.ts";
import { findGuards } from "./guards.ts";
import { prepareMounts } from "../../sandbox/mount_points.ts";
import { basisOf } from "../../sandbox/start_request.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";

/** Brings the guards in line with the config and the host as they are now. */
export async function applyGuards(sandbox: Sandbox, config: Config): Promise<void> {
  const { record, slot } = sandbox;
  const running = record.running!;
  const guarded = await findGuards(config, record.askedBinds, slot.host.home);
  prepareMounts(guarded);
  await restoreGuards(sandbox.sidecar("main"), guarded.guards);
  sandbox.update({
    configFiles: config.files,
    running: {
      ...running,
      guards: guarded.guards,
      guardedPaths: guarded.paths,
      seen: guarded.seen,
      basis: basisOf(config),
    },
  });
}
