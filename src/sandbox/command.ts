/** Runs one command in a running sandbox. */

import { onInterrupt } from "../../lib/interrupt.ts";
import { type Argv, feed, signal, start } from "../../lib/process.ts";
import { shellQuote } from "../../lib/text.ts";
import { PROXY_VARIABLES } from "../engine/container.ts";
import { LAUNCHERS } from "../tools/launcher.ts";
import { carried, CARRIER, type Variables } from "./environment.ts";
import type { Sandbox } from "./sandbox.ts";
import { Watchdog } from "./watchdog.ts";

export interface Command {
  argv: Argv;
  variables: Variables;
  /** Shell text that goes in front of the command. */
  enter?: string;
  /** A folder inside. Where it does not exist, the workspace. */
  cwd?: string;
}

function script(sandbox: Sandbox, command: Command, preamble: readonly string[]): string {
  const { account, fixedEnv, workspace, engine, kit } = sandbox.record;
  const names = [...new Set([...fixedEnv, ...Object.keys(command.variables)])];
  const folders = [...command.cwd ? [command.cwd] : [], workspace.target];
  return [
    ...preamble,
    `${folders.map((folder) => `cd ${shellQuote(folder)}`).join(" 2>/dev/null || ")} || exit 125`,
    `unset OLDPWD ${engine.name === "docker" ? PROXY_VARIABLES.join(" ") : ""}`,
    `export HOME=${account.home} USER=${account.name} LOGNAME=${account.name}`,
    ...names.map((name) => `export ${name}="$${CARRIER}${name}"; unset ${CARRIER}${name}`),
    ...kit ? [`export PATH="${LAUNCHERS}:$PATH"`] : [],
    // The shell stays as the command's parent here, and must leave Ctrl-C to the command.
    command.enter === undefined
      ? 'exec "$@"'
      : `trap : INT QUIT\n${command.enter} ${command.argv.map(shellQuote).join(" ")}`,
  ].join("\n");
}

/** The engine's command line for `command`, and what to add to the client's environment. */
export function invocation(
  sandbox: Sandbox,
  command: Command,
  options: Argv = [],
  preamble: readonly string[] = [],
): { argv: string[]; env: Variables } {
  const env = carried(command.variables);
  const args = command.enter === undefined ? command.argv : [];
  const shell = ["/bin/sh", "-c", script(sandbox, command, preamble), "sh", ...args];
  const names = Object.keys(env).map((name) => `--env=${name}`);
  return { argv: sandbox.execArgv(shell, [...options, ...names]), env };
}

function terminalSetup(sandbox: Sandbox): { options: string[]; preamble: string[] } {
  const { rows, columns } = Deno.consoleSize();
  // The default sequence would swallow Ctrl-P. docker cannot do without one.
  const keys = sandbox.record.engine.name === "podman" ? "" : "ctrl-^,ctrl-^,ctrl-^,ctrl-_";
  return {
    options: ["--tty", `--detach-keys=${keys}`],
    // The engines send the size only after the command has started.
    preamble: rows && columns ? [`stty rows ${rows} cols ${columns} 2>/dev/null`] : [],
  };
}

export interface Started {
  /** The engine's client, whose streams and exit code are the command's. */
  client: Deno.ChildProcess;
  exited: Promise<number>;
  signal(name: string): Promise<unknown>;
  /** Ends the command and all that it started. */
  end(): Promise<void>;
}

/** `streams` says how the command's input and outputs are joined to ours. */
export function startCommand(
  sandbox: Sandbox,
  command: Command,
  streams: "inherit" | "piped",
  watchdog = new Watchdog(sandbox),
): Started {
  const hasTerminal = streams === "inherit" && Deno.stdin.isTerminal() && Deno.stdout.isTerminal();
  const { options = [], preamble = [] } = hasTerminal ? terminalSetup(sandbox) : {};
  const { argv, env } = invocation(sandbox, command, ["--interactive", ...options], [
    watchdog.preamble,
    ...preamble,
  ]);
  // Without a terminal of its own the client would die of a Ctrl-C that is meant for the command.
  const client = start(argv, {
    env,
    stdin: streams,
    stdout: streams,
    stderr: streams,
    detached: !hasTerminal,
  });
  const exited = client.status.then(async ({ code, signal: diedOf }) => {
    await (diedOf ? watchdog.endCommand() : watchdog.dismiss());
    return code;
  });
  return {
    client,
    exited,
    signal: (name) => watchdog.signalCommand(name),
    async end() {
      await watchdog.endCommand();
      signal(client, "SIGKILL");
      await exited;
    },
  };
}

/** On our own streams. Returns the command's exit code. */
export async function runAttached(
  sandbox: Sandbox,
  command: Command,
  watchdog?: Watchdog,
): Promise<number> {
  const started = startCommand(sandbox, command, "inherit", watchdog);
  using _ = onInterrupt((name) => started.signal(name.slice(3)));
  return await started.exited;
}

/** Returns the command's exit code. An abort ends the command, and throws. */
export async function runPiped(
  sandbox: Sandbox,
  command: Command,
  sink: (chunk: Uint8Array, stream: "stdout" | "stderr") => void,
  { input = "", abort }: { input?: string | Uint8Array; abort?: AbortSignal } = {},
): Promise<number> {
  abort?.throwIfAborted();
  const { client, exited, end } = startCommand(sandbox, command, "piped");
  abort?.addEventListener("abort", end);
  const reading = (["stdout", "stderr"] as const).map(async (name) => {
    for await (const chunk of client[name]) sink(chunk, name);
  });
  const [code] = await Promise.all([exited, feed(client, input), ...reading]);
  abort?.removeEventListener("abort", end);
  abort?.throwIfAborted();
  return code;
}
