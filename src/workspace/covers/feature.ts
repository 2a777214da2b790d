/** The user's folders, shared with covers over their secrets and over what the host may run. */

import { describeError } from "../../../lib/errors.ts";
import { changedAt, ifReadable } from "../../../lib/files.ts";
import { dirname } from "node:path";
import { fromFolder } from "../../../lib/wording.ts";
import { isSameJson } from "../../../lib/json.ts";
import { warn } from "../../../lib/report.ts";
import type { Feature } from "../../sandbox/feature.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { HiddenVariables } from "../../sandbox/hidden_variables.ts";
import { refresh } from "./refresh.ts";
import { guardInputs, GUARDS } from "./slices.ts";
import { beginCommand, claimQuestion, endCommand } from "./store/marks.ts";
import { hasNews, readState } from "./store/state.ts";

const isShared = ({ record }: Sandbox): boolean =>
  record.askedBinds.some(({ readonly, copy }) => !readonly && !copy);

async function needsCopy(sandbox: Sandbox): Promise<boolean> {
  if (sandbox.record.askedBinds.every(({ copy }) => copy)) return false;
  if (!readState(sandbox.slot)?.covers.some((it) => it.kind === "secret" && it.isExposed)) {
    return false;
  }
  return (await import("./frail_shares.ts")).reasonsToCopy(sandbox).length > 0;
}

/** With `isAsking`, this process has claimed the question about new files. */
async function tell(sandbox: Sandbox, isAsking: boolean): Promise<void> {
  const state = readState(sandbox.slot);
  if (!state || !hasNews(state)) return;
  const { settleNewFiles, tellNews } = await import("./tell.ts");
  if (isAsking) await settleNewFiles(sandbox);
  // A throwaway's files are not the user's.
  if (!sandbox.record.ownerPid) await tellNews(sandbox);
}

/** On a share that ignores case, another spelling of its name passes the guard of our own config. */
async function tellOfConfig(sandbox: Sandbox, since: number): Promise<void> {
  const changed = sandbox.record.configFiles.filter((it) =>
    ifReadable(() => changedAt(it))! > since
  );
  if (!changed.length || !isShared(sandbox)) return;
  const { foldsCase } = await import("./search/case_folding.ts");
  for (const path of changed.filter((it) => foldsCase(dirname(it)))) {
    const name = fromFolder(sandbox.record.project, path);
    warn(`the agent may have written here, so read what changed in ${name}.`);
  }
}

export const covers: Feature = {
  slices: [GUARDS],
  load: () => import("./steps.ts"),
  holds: async (sandbox, { resolved }) =>
    isSameJson(sandbox.read(GUARDS).inputs, guardInputs(resolved.config)) &&
    !await needsCopy(sandbox),
  beforeCommand: (sandbox) => tell(sandbox, false),
  beginCommand(sandbox) {
    if (isShared(sandbox)) beginCommand(sandbox.slot);
  },
  async afterCommand(sandbox, since, flushing) {
    if (!sandbox.record.askedBinds.length) return;
    try {
      using question = claimQuestion(sandbox.slot);
      endCommand(sandbox.slot);
      await Promise.all([refresh(sandbox), Promise.allSettled([flushing])]);
      await tell(sandbox, !!question);
      await tellOfConfig(sandbox, since);
    } catch (error) {
      // The command has run, and its exit code is its own.
      warn(`could not look for new files that this machine may run: ${describeError(error)}`);
    }
  },
  async supervise(supervision) {
    supervision.shared(HiddenVariables).read = async (path, name) =>
      (await import("./hidden_variable.ts")).readVariable(supervision.slot, path, name);
    return supervision.shared((await import("./keeper.ts")).Keeper);
  },
};
