/** Carries out a command line, and turns whatever is thrown into a message and a code. */

import { describeError, Failure } from "../../lib/errors.ts";
import { complain, debug } from "../../lib/report.ts";
import { dropHeapTuning } from "../../lib/self.ts";
import { backgroundCall, execute } from "./execute.ts";
import { readOlderForms } from "../migrate/view.ts";

export async function main(args: readonly string[]): Promise<number> {
  dropHeapTuning();
  readOlderForms();
  let failureCode: number | undefined;
  try {
    const call = backgroundCall(args) ?? await (await import("./parse/mod.ts")).parse(args);
    if (typeof call === "number") return call;
    // These return their command's own code, so every failure of ours needs one apart.
    if (["run", "shell", "wait"].includes(call.command)) failureCode = 125;
    return await execute(call);
  } catch (error) {
    complain(describeError(error));
    if (error instanceof Error && error.stack) debug(error.stack);
    return failureCode ?? (error instanceof Failure ? error.exitCode : 1);
  }
}
