/** In the supervisor: keeps the copies and git in step, and answers each flush. */

import type { Duty, Supervision } from "../../sandbox/supervision.ts";
import type { Mirroring } from "../copy/mirroring.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { MIRRORS } from "../copy/slices.ts";
import { filesThenGit, FLUSH } from "./flush.ts";
import { TOO_LATE } from "../copy/flushed.ts";

export async function keepInStep(supervision: Supervision, planned: Sandbox): Promise<Duty> {
  const [mirroring, gitSync] = await Promise.all([
    planned.read(MIRRORS).length ? import("../copy/mirroring.ts") : undefined,
    planned.record.askedBinds.some(({ readonly }) => !readonly)
      ? import("../live_git/sync.ts")
      : undefined,
  ]);
  const git = gitSync && supervision.shared(gitSync.GitSync);
  let copies: Mirroring | undefined;
  let hasBegun = false;
  supervision.answer(FLUSH, async (request) => {
    // That of a new sandbox has yet to see it run.
    if (!hasBegun) supervision.wake();
    await supervision.started;
    if (!supervision.current()) return TOO_LATE;
    try {
      // A switch of branch crosses as one thing, with its files.
      if (copies) await git?.catchUp(true);
      return await filesThenGit(copies?.flush(request), () => git?.flush(request));
    } catch (error) {
      // It was found to have been stopped by other means, so the command does the work itself.
      if (supervision.isHalting || supervision.current()) throw error;
      return TOO_LATE;
    }
  });
  return {
    work(sandbox) {
      hasBegun = true;
      copies = mirroring && new mirroring.Mirroring(sandbox, supervision);
      if (git) git.bringFiles = copies?.bring;
      const isCheckingOut = async () => await git?.catchUp() ?? false;
      return Promise.all([
        copies?.run(supervision.ending, isCheckingOut),
        git?.run(supervision.ending),
      ]);
    },
    watch: () => git ? [git.covers.run(supervision.ending)] : [],
  };
}
