/** Plans the shared folders and their guards, and brings the guards in line with the host as it is now. */

import type { Steps } from "../../sandbox/feature.ts";
import { findGuards, type Guarded } from "./guards.ts";
import { makeNeededPaths, type NeededPath } from "../../sandbox/mount_points.ts";
import { guardInputs, GUARDS } from "./slices.ts";
import { stat } from "../../../lib/files.ts";
import { join, relative } from "node:path";
import { restoreGuards } from "./repair.ts";
import { deepestAbove } from "../../../lib/mountinfo.ts";
import type { Bind } from "../../engine/container.ts";

/** Missing sources, hooks folders, and mount points inside other mounts, which the engine would give to root. */
function neededFor(
  { binds, folders }: Guarded,
  copies: readonly Bind[] = [],
  volumes: readonly string[] = [],
): NeededPath[] {
  const all = [...binds, ...copies];
  const pointOf = (target: string, own?: Bind) => {
    const outer = deepestAbove(target, all.filter((it) => it !== own), (it) => it.target);
    return outer && !outer.readonly && !copies.includes(outer)
      ? [join(outer.source, relative(outer.target, target))]
      : [];
  };
  return [
    ...all.map(({ source, target }) => ({ path: source, why: `to mount at ${target}` })),
    ...folders.map((path) => ({ path, why: "so that the agent cannot put git hooks there" })),
    ...all.flatMap((bind) =>
      pointOf(bind.target, bind).map((path) => ({
        path,
        why: `to mount ${bind.source} on`,
        isFile: stat(bind.source)?.isDirectory === false,
      }))
    ),
    ...volumes.flatMap((it) => pointOf(it)).map((path) => ({ path, why: "to mount a volume on" })),
  ];
}

export const steps: Steps = {
  async plan({ config, asked, slot }) {
    const guarded = await findGuards(config, asked, slot.host.home);
    const { binds, guards, notices } = guarded;
    // A guard takes the place of a mount that was asked for.
    return {
      mounts: [...new Map([...binds, ...guards].map((it) => [it.target, it])).values()],
      needed: neededFor(guarded, asked.filter(({ copy }) => copy), config.volumes),
      notices,
    };
  },

  async protect({ sandbox, config }) {
    const guarded = await findGuards(config, sandbox.record.askedBinds, sandbox.slot.host.home);
    const { guards: mounts, paths, seen } = guarded;
    makeNeededPaths(neededFor(guarded));
    await restoreGuards(sandbox.sidecar("main"), mounts);
    sandbox.record.configFiles = config.files;
    sandbox.write(GUARDS, { mounts, paths, seen, inputs: guardInputs(config) });
  },
};
