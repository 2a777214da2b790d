/** Picks the way to parse a command line, and turns whatever is thrown into a message and a code. */

import { describeError, Failure } from "../../lib/errors.ts";
import { complain, debug } from "../../lib/report.ts";
import { dropHeapTuning } from "../../lib/self.ts";
import { execute } from "./execute.ts";
import { parsePlainRun } from "./plain_run.ts";

export async function main(args: readonly string[]): Promise<number> {
  dropHeapTuning();
  let failureCode: number | undefined;
  try {
    const call = parsePlainRun(args) ?? await (await import("./parser.ts")).parse(args);
    if (typeof call === "number") return call;
    // These two return their command's own code, so every failure of ours needs one apart.
    if (call.command === "run" || call.command === "shell") failureCode = 125;
    return await execute(call);
  } catch (error) {
    complain(describeError(error));
    if (error instanceof Error && error.stack) debug(error.stack);
    return failureCode ?? (error instanceof Failure ? error.exitCode : 1);
  }
}
