/** Plans the sandbox's own git folders, and gives git the user's settings. The `sync` feature carries its state. */

import type { Steps } from "../../sandbox/feature.ts";
import { findMountedRepositories, nestingMounts } from "../../git/mounted_repositories.ts";
import { isEngineOf } from "../../engine/select/detect.ts";
import {
  COVER_NESTED,
  GIT_VOLUMES,
  gitVolumesOf,
  hasGitSettings,
  NESTED_FOLDERS,
  NESTED_VOLUME,
} from "./slices.ts";
import { claimVolume, makeVolume, removeVolume } from "../../inside/volumes.ts";
import { allSettled } from "../../../lib/promises.ts";
import { planGit, showsNested } from "./plan.ts";
import { giveGitSettings } from "./global_settings.ts";
import { carriedFolders, gitFoldersOf, orphans } from "./git_folders.ts";
import { valueOf } from "../../sandbox/slice.ts";
import { releaseRepositories } from "./stopped.ts";
import { waitingFor } from "../../../lib/waiting.ts";
import { volumeAt } from "../../engine/helpers.ts";
import { ask } from "../../sandbox/supervisor_client.ts";
import { readRepositories } from "../covers/store/repositories.ts";
import askToSign from "./ask_to_sign.sh" with { type: "text" };
import { SIGNING_PROGRAM } from "../signing/slices.ts";

export const steps: Steps = {
  stale: async (sandbox) => orphans(sandbox, await gitFoldersOf(sandbox)),

  async plan({ asked, prefix, engine, existing }) {
    const before = existing?.read(GIT_VOLUMES);
    const repositories = findMountedRepositories(asked, Object.keys(before ?? {}));
    const { binds, volumes } = await planGit(repositories, prefix, !engine.facts.remote, before);
    const nested = existing?.read(NESTED_VOLUME) ??
      (showsNested(nestingMounts(asked, engine.facts)) ? `${prefix}-git-nested` : undefined);
    if (nested) binds.push(volumeAt(nested, NESTED_FOLDERS));
    return {
      mounts: binds,
      programs: asked.length ? [{ path: SIGNING_PROGRAM, text: askToSign }] : [],
      slices: [valueOf(GIT_VOLUMES, volumes), valueOf(NESTED_VOLUME, nested)],
    };
  },

  async makeWay(old, { engine }) {
    if (isEngineOf(engine.facts, old.record.engine)) return;
    for (const volume of gitVolumesOf(old)) await removeVolume(old, volume);
  },

  async makeVolumes(sandbox, labels, before) {
    const { binds, account } = sandbox.record;
    const mounted = Object.values(sandbox.read(GIT_VOLUMES)).filter((it) =>
      binds.some(({ source }) => source === it)
    );
    const nested = sandbox.read(NESTED_VOLUME);
    // What is in it by now is the agent's, and must stay so.
    const make = before?.read(NESTED_VOLUME) ? makeVolume : claimVolume;
    await allSettled([
      ...mounted.map((volume) => claimVolume(sandbox, volume, account, labels)),
      nested && make(sandbox, nested, { uid: 0, gid: 0 }, labels),
    ]);
  },

  async protect({ sandbox }) {
    if (!hasGitSettings(sandbox)) await giveGitSettings(sandbox);
    // A set-up command may be the next to run.
    if (readRepositories(sandbox).some(({ cover }) => cover === "own")) {
      await waitingFor("the nested repositories", ask(sandbox.slot, COVER_NESTED, {}));
    }
  },

  searches: async (sandbox) => ({ carried: await carriedFolders(sandbox) }),
  beforeRemoval: releaseRepositories,
};
