/** Plans the sandbox's own git folders, and gives git the user's settings. The `sync` feature carries its state. */

import type { Steps } from "../../sandbox/feature.ts";
import { findMountedRepositories } from "../../git/mounted_repositories.ts";
import { isEngineOf } from "../../engine/select/detect.ts";
import { GIT_VOLUMES, hasGitSettings } from "./slices.ts";
import { claimVolume, removeVolume } from "../../inside/volumes.ts";
import { allSettled } from "../../../lib/promises.ts";
import { planGit } from "./plan.ts";
import { giveGitSettings } from "./global_settings.ts";
import { carriedFolders, gitFoldersOf, orphans } from "./git_folders.ts";
import { valueOf } from "../../sandbox/slice.ts";
import { releaseRepositories } from "./stopped.ts";

export const steps: Steps = {
  stale: async (sandbox) => orphans(sandbox, await gitFoldersOf(sandbox)),

  async plan({ asked, prefix, engine, existing }) {
    const repositories = findMountedRepositories(asked);
    const before = existing?.read(GIT_VOLUMES);
    const { binds, volumes } = await planGit(repositories, prefix, !engine.facts.remote, before);
    return { mounts: binds, slices: [valueOf(GIT_VOLUMES, volumes)] };
  },

  async makeWay(old, { engine }) {
    if (isEngineOf(engine.facts, old.record.engine)) return;
    for (const volume of Object.values(old.read(GIT_VOLUMES))) await removeVolume(old, volume);
  },

  async makeVolumes(sandbox, labels) {
    const { binds, account } = sandbox.record;
    const mounted = Object.values(sandbox.read(GIT_VOLUMES)).filter((it) =>
      binds.some(({ source }) => source === it)
    );
    await allSettled(mounted.map((volume) => claimVolume(sandbox, volume, account, labels)));
  },

  async protect({ sandbox }) {
    if (!hasGitSettings(sandbox)) await giveGitSettings(sandbox);
  },

  searches: async (sandbox) => ({ carried: await carriedFolders(sandbox) }),
  beforeRemoval: releaseRepositories,
};
