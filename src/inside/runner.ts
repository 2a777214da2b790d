/** The one way to run a script of ours on the sandbox's side, whether it is running or stopped. */

import { type Argv, type Outcome, run, type RunOptions } from "../../lib/process.ts";
import { userNamespace } from "../engine/container.ts";
import { helperArgv, type HelperName, type HelperOptions } from "../engine/helpers.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { capture } from "./jobs.ts";
import { joinScripts } from "../../lib/shell_text.ts";

/** The agent can make any script hang or print without end, so each run has limits. */
const LIMITS = { maxBytes: 1024 * 1024, timeoutMs: 600_000 };

/** An image's PATH may lead through folders that the agent can write, and root must not go there first. */
const SYSTEM_FIRST = "PATH=/usr/bin:/bin:$PATH\n";

export type ScriptOptions = Pick<RunOptions, "input" | "onOutput" | "maxBytes" | "timeoutMs">;

/** A script is POSIX sh, and gets `args` as "$@". */
export interface Runner {
  /** Throws `ProgramFailed` unless the script exits with 0. */
  run(script: string, args?: Argv, options?: ScriptOptions): Promise<Outcome>;
  /** The command line that runs it on our standard input, for a stream or a script that stays. */
  argv(script: string, args?: Argv): Promise<string[]>;
}

/** For a `Runner` to run a program that is no script. */
export const PROGRAM = 'exec "$@"';

type Execute = (argv: Argv, options: ScriptOptions & typeof LIMITS) => Promise<Outcome>;

/** `wrap` gives the command line that runs a program at the runner's place. */
export function runnerOf(
  wrap: (argv: Argv) => string[] | Promise<string[]>,
  execute: Execute = async (argv, options) => run(await wrap(argv), options),
): Runner {
  const shell = (
    script: string,
    args: Argv = [],
  ) => ["/bin/sh", "-c", joinScripts(script), "sh", ...args];
  return {
    run: (script, args, options) => execute(shell(script, args), { ...LIMITS, ...options }),
    argv: async (script, args) => await wrap(shell(script, args)),
  };
}

const withSystemFirst = (
  [sh, flag, script, ...args]: Argv,
): string[] => [sh!, flag!, SYSTEM_FIRST + script, ...args];

/** In the running container. The agent's own user has a shell waiting there, which asks no engine. */
export function inside(sandbox: Sandbox, user: "agent" | "root" = "agent"): Runner {
  return user === "root"
    ? runnerOf(
      (argv) => sandbox.execArgv(withSystemFirst(argv), { user: undefined }),
      (argv, options) =>
        capture(sandbox, { argv: withSystemFirst(argv), env: {}, isRoot: true }, options),
    )
    : runnerOf(
      (argv) => sandbox.execArgv(argv),
      (argv, options) => capture(sandbox, { argv, env: {} }, options),
    );
}

/** In a helper container, for when the sandbox is stopped or its own programs cannot be counted on. */
export function beside(
  { engine, record: { account, runsc } }: Sandbox,
  helper: HelperName,
  options: Pick<HelperOptions, "root" | "mounts" | "user">,
): Runner {
  const confined = { ...options, runsc, userns: userNamespace(engine.facts, account) };
  return runnerOf((argv) =>
    helperArgv(engine, helper, options.user ? argv : withSystemFirst(argv), confined)
  );
}
