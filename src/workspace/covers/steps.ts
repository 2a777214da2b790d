/** Plans the shared folders, and looks after their guards and covers from the start to the removal. */

import { requireVariables } from "./hidden_variable.ts";
import { join, relative } from "node:path";
import { describeError } from "../../../lib/errors.ts";
import { remove, stat } from "../../../lib/files.ts";
import { deepestAbove } from "../../../lib/mountinfo.ts";
import { warn } from "../../../lib/report.ts";
import type { Bind } from "../../engine/container.ts";
import type { Steps } from "../../sandbox/feature.ts";
import { makeNeededPaths, type NeededPath } from "../../sandbox/mount_points.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { ask } from "../../sandbox/supervisor_client.ts";
import { copiesForSecrets, reasonsToCopy } from "./frail_shares.ts";
import { findGuards, type Guarded } from "./guards.ts";
import { gitFolderNotices } from "./notices.ts";
import { refreshStopped } from "./refresh.ts";
import { STORE_TARGET, Views } from "./search/views.ts";
import { guardInputs, GUARDS, KEEP, rulesOf } from "./slices.ts";
import { claimQuestion, isAtRest } from "./store/marks.ts";
import { hasNews, readState, storeOf } from "./store/state.ts";
import { makeOwnFolder, ownFolder } from "./store/store.ts";

/** Missing sources, and mount points inside other mounts, which the engine would give to root. */
function neededFor(
  { binds }: Guarded,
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

/** The agent must not be able to keep a sandbox from stopping. What fails here is met at the next start. */
async function lookIntoEnd(sandbox: Sandbox): Promise<void> {
  const { ownerPid, stage } = sandbox.record;
  try {
    // A throwaway's files are not the user's.
    if (ownerPid && stage === "planned") remove(storeOf(sandbox.slot));
    if (!readState(sandbox.slot)) return;
    using question = claimQuestion(sandbox.slot);
    if (!isAtRest(sandbox.slot)) await refreshStopped(sandbox);
    if (!question || !hasNews(readState(sandbox.slot)!) || ownerPid) return;
    const { settleNewFiles, tellNews } = await import("./tell.ts");
    await settleNewFiles(sandbox);
    await tellNews(sandbox);
  } catch (error) {
    warn(`could not look for new files that this machine may run: ${describeError(error)}`);
  }
}

export const steps: Steps = {
  require: ({ slot, resolved }) => requireVariables(slot, resolved.config),

  async stale(sandbox) {
    // One may have come while it was stopped.
    const isAtRisk = !sandbox.record.running &&
      sandbox.record.askedBinds.some((it) => !it.copy && new Views(sandbox).isFrail(it.source));
    if (isAtRisk && readState(sandbox.slot)) await refreshStopped(sandbox);
    return reasonsToCopy(sandbox);
  },

  mustCopy: copiesForSecrets,

  plan({ config, asked, slot, seesState, engine }) {
    const guarded = findGuards(config, asked);
    const { binds, guards, repositories } = guarded;
    const hasStore = seesState && binds.some(({ source }) => stat(source)?.isFile !== true);
    const store = hasStore
      ? [{ source: ownFolder(slot), target: STORE_TARGET, readonly: true }]
      : [];
    // A guard takes the place of a mount that was asked for.
    return {
      mounts: [...new Map([...binds, ...guards, ...store].map((it) => [it.target, it])).values()],
      needed: neededFor(guarded, asked.filter(({ copy }) => copy), config.volumes),
      notices: [
        ...new Set(gitFolderNotices(asked, repositories, !hasStore || engine.facts.remote)),
      ],
    };
  },

  beforeStart({ slot, record }) {
    if (record.binds.some(({ target }) => target === STORE_TARGET)) makeOwnFolder(slot);
  },

  async protect({ sandbox, config }) {
    const guarded = findGuards(config, sandbox.record.askedBinds);
    const { guards: mounts, paths, seen } = guarded;
    makeNeededPaths(neededFor(guarded));
    Object.assign(sandbox.record, { configFiles: config.files, envFile: config.envFile });
    sandbox.write(GUARDS, { mounts, paths, seen, inputs: guardInputs(config) });
    if (sandbox.record.askedBinds.length) await ask(sandbox.slot, KEEP, { rules: rulesOf(config) });
  },

  show: async (view) => await (await import("./show.ts")).showCovers(view),

  beforeStop: (sandbox) => Promise.resolve(() => lookIntoEnd(sandbox)),

  beforeRemoval: async (sandbox, purge) =>
    await (await import("./removal.ts")).retireCovers(sandbox, purge),

  spare: async (host, staying) => (await import("./removal.ts")).spareStores(host, staying),
};
