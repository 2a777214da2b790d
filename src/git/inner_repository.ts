/** The agent's repository. Only git inside the sandbox opens it, and nothing it says is trusted. */

import { Failure } from "../../lib/errors.ts";
import { type Argv, type Outcome, OverLimit, reasonOf } from "../../lib/process.ts";
import type { Runner } from "../inside/runner.ts";
import { ScriptedRepository } from "./scripted_repository.ts";
import prelude from "./inner_prelude.sh" with { type: "text" };

const MAX_ANSWER_BYTES = 1024 * 1024;

export function failedInside(error: unknown): never {
  if (error instanceof OverLimit) throw error;
  throw new Failure(`git failed inside the sandbox: ${reasonOf(error)}`);
}

export class InnerRepository extends ScriptedRepository {
  /** Without `gitDir`, scripts run in `worktree` and git finds its folder, so `read` finds none. */
  constructor(readonly runner: Runner, worktree: string, gitDir = "", common = gitDir) {
    super(
      (script, args, input, limits) =>
        runner.run(prelude + script, [worktree, gitDir, common, ...args], { input, ...limits }),
      common === gitDir ? "" : common,
      worktree,
    );
  }

  /** As `run`, for a short answer, and with a failure in words for the user. */
  ask(script: string, args: Argv, input?: Uint8Array, timeoutMs?: number): Promise<Outcome> {
    const limits = { maxBytes: MAX_ANSWER_BYTES, ...timeoutMs && { timeoutMs } };
    return this.run(script, args, input, limits).catch(failedInside);
  }
}
