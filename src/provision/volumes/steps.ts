/** Plans and fills the config's `volumes`. */

import { isWithin } from "../../../lib/files.ts";
import type { Steps } from "../../sandbox/feature.ts";
import { type Bind, ownerText } from "../../engine/container.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { imageOf, onVolume } from "../../inside/volumes.ts";
import { inside } from "../../inside/runner.ts";
import { allSettled } from "../../../lib/promises.ts";
import { VOLUMES } from "./slices.ts";
import { valueOf } from "../../sandbox/slice.ts";
import { volumeAt } from "../../engine/helpers.ts";
import { harmless } from "../../../lib/errors.ts";
import fill from "./fill.sh" with { type: "text" };

function mountedOf(sandbox: Sandbox): Bind[] {
  const names = Object.values(sandbox.read(VOLUMES));
  return sandbox.record.binds.filter(({ source }) => names.includes(source));
}

export const steps: Steps = {
  plan({ config: { volumes: targets, workspace }, prefix, existing }) {
    const known = Object.entries(existing?.read(VOLUMES) ?? {});
    // One that lies in the project goes with it to another path.
    const before = existing?.record.workspace.target;
    const moved = (path: string) =>
      before && isWithin(path, before) ? workspace.target + path.slice(before.length) : path;
    const names: Record<string, string> = Object.fromEntries([
      ...targets.map((target, index) => [target, `${prefix}-kept-${index}`]),
      ...known.map(([path, name]) => [targets.includes(path) ? path : moved(path), name]),
    ]);
    // An engine may give an empty one to root again, so the owner is set once more inside.
    return {
      mounts: targets.map((it) => volumeAt(names[it]!, it)),
      owned: targets,
      slices: [valueOf(VOLUMES, names)],
    };
  },

  async makeVolumes(sandbox, labels) {
    await allSettled(
      mountedOf(sandbox).map(async ({ source, target }) => {
        await sandbox.engine.ensureVolume(source, labels);
        await onVolume(sandbox, source, imageOf(sandbox)).run(fill, [
          ownerText(sandbox.record.account),
          target,
        ]);
      }),
    );
  },

  /** In a snapshot these are plain folders. */
  async provide({ sandbox, config }) {
    if (!sandbox.isSnapshot || sandbox.record.stage === "set-up" || !config.volumes.length) return;
    await inside(sandbox).run('mkdir -p "$@"', config.volumes).catch(
      harmless("the command that needs it says so"),
    );
  },

  searches: (sandbox, removal) => ({
    folders: (removal === "sandbox" ? mountedOf(sandbox) : []).map((
      { target },
    ) => ["repositories", target]),
  }),
};
