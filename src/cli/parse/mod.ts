import { CommanderError } from "commander";
import { UsageError } from "../../../lib/errors.ts";
import type { Invocation } from "../invocation/options.ts";
import { createProgram, descendants, pathOf } from "./program.ts";

/** A call to carry out, or the exit code where the parser has answered by itself. */
export function parse(args: readonly string[]): Invocation | number {
  const program = createProgram(args[0] === "run");
  let call: Invocation | undefined;
  for (
    const command of descendants(program).filter(({ parent, options }) => parent && options.length)
  ) {
    command.action(() => {
      const name = pathOf(command).join(" ");
      // Written before the command, these would otherwise be dropped without a word.
      for (const flag of program.options.filter((it) => it.attributeName() in program.opts())) {
        if (command.options.some(({ long }) => long === flag.long)) continue;
        throw new UsageError(`\`sandbox ${name}\` has no ${flag.long}`);
      }
      const operands = command.processedArgs.flat().filter((operand) => operand !== undefined);
      call = {
        command: name,
        options: { ...program.opts(), ...command.parent!.opts(), ...command.opts() },
        operands,
      };
    });
  }
  try {
    program.parse([...args], { from: "user" });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    return error.exitCode === 0 ? 0 : 2;
  }
  return call!;
}
