/** A program to run inside, as the workers and the supervisor's `run` request both take it. */

import { isTooLong, tooLongToStart } from "../../lib/argument_limits.ts";
import { Failure } from "../../lib/errors.ts";
import type { Argv } from "../../lib/process.ts";

/** The command line that runs `argv` in the container, as the leader of a session, on our input. */
export type Exec = (argv: Argv) => string[];

/** Input up to this size can travel with the job, even to the supervisor. */
export const MAX_SHORT_INPUT = 16 * 1024;

export interface Job {
  argv: Argv;
  env: Record<string, string>;
  /** All of its input. Without this, it reads what is written to it, and that uses up a worker. */
  input?: Uint8Array;
  /** A script of ours that ends by itself. If we die in its first moments, it is left to do so. */
  isBrief?: boolean;
  /** In a terminal, the user can paste a picture to it. */
  takesPictures?: boolean;
  /** It is then never given to the supervisor, whose workers are the agent's user. */
  isRoot?: boolean;
}

/** A shell would drop a NUL without a word, and run something else than was asked. */
export function checkJob({ argv, env }: Job): void {
  if ([...argv, ...Object.entries(env).flat()].some((word) => word.includes("\0"))) {
    throw new Failure("a command's arguments and variables cannot hold a NUL");
  }
  if (argv.some(isTooLong)) throw tooLongToStart(argv);
}

/** The command waits while this does. If it throws, the command is ended. */
export type Sink = (chunk: Uint8Array, stream: "stdout" | "stderr") => unknown;

export const SIGNALS = ["INT", "TERM", "HUP", "STOP", "CONT"] as const;
export type SignalName = typeof SIGNALS[number];

export function signalName(name: `SIG${SignalName}`): SignalName {
  return name.slice(3) as SignalName;
}

export interface Started {
  /** Settles once all of the output has gone to the sink. */
  exited: Promise<number>;
  /** Writes keep their order. What a command that has ended did not read is dropped. */
  write(bytes: Uint8Array): Promise<void>;
  closeInput(): void;
  /** To the command and all that it started. HUP also ends them. */
  signal(name: SignalName): Promise<void>;
  /** Ends the command and all that it started. */
  end(): Promise<void>;
}
