/**
 * Reads the everyday forms of `run`, and our background processes' lines. Loading the full parser takes a
 * quarter as long as the engine's `exec`. Anything else, any mistake too, is left to that parser.
 */

import { NAME_PATTERN, RUNTIMES } from "../config/names.ts";
import type { Call } from "./execute.ts";
import type { Options } from "./options.ts";

export function parsePlainRun(args: readonly string[]): Call | undefined {
  const background = (["__supervise", "__gateway", "__relay", "__copy"] as const).find((it) =>
    it === args[0]
  );
  if (background) return { command: background, options: {}, operands: args.slice(1) };
  const options: Options = {};
  let isRun = false;
  for (let index = 0; index < args.length; index++) {
    const [word = "", value] = args.slice(index, index + 2);
    const runtime = RUNTIMES.find((it) => it === value);
    if (word === "-q") options.quiet = true;
    else if (word === "-C" && value !== undefined) options.directory = args[++index];
    else if (word === "--name" && NAME_PATTERN.test(value ?? "")) options.name = args[++index];
    else if (word === "--runtime" && runtime) [options.runtime, index] = [runtime, index + 1];
    else if (word === "run" && !isRun) isRun = true;
    else {
      const operands = args.slice(word === "--" ? index + 1 : index);
      const isCommand = isRun && operands.length > 0 && (word === "--" || !word.startsWith("-"));
      return isCommand ? { command: "run", options, operands } : undefined;
    }
  }
}
