/** Runs one command in a running sandbox, and sees to it that the command ends when we do. */

import { randomHex } from "../../lib/hash.ts";
import { type Argv, attempt, signal, start } from "../../lib/process.ts";
import { shellQuote } from "../../lib/text.ts";
import { PROXY_VARIABLES } from "../engine/container.ts";
import { carried, CARRIER, type Variables } from "./environment.ts";
import type { Sandbox } from "./sandbox.ts";

export interface Command {
  argv: Argv;
  variables: Variables;
  /** Shell text that goes in front of the command. */
  enter?: string;
  /** A folder inside. Where it does not exist, the workspace. */
  cwd?: string;
}

/** Each command's shell notes its id and its pid here. The engines make it a session leader. */
const sessionsFile = (uid: number): string => `/dev/shm/.sessions-${uid}`;

/** Arguments: the sessions file, an id, a signal. With HUP it goes on until nothing is left. */
const SIGNAL_SESSION = `file=$1 id=$2 signal=$3 leader=
for try in 1 2 3 4 5; do
  while read -r key pid; do [ "$key" != "$id" ] || leader=$pid; done <"$file"
  [ -z "$leader" ] || break
  sleep 1
done
send() {
  name=$1 none=true
  for stat in /proc/[0-9]*/stat; do
    read -r line <"$stat" || continue
    set -- \${line##*) }
    [ "$4" = "$leader" ] && [ "$1" != Z ] && kill -s "$name" "\${line%% *}" && none=false
  done
  ! $none
}
send "$signal"
[ "$signal" = HUP ] || exit 0
send TERM || exit 0
sleep 1
while send KILL; do :; done`;

/** `exec` in the main container, as the sandbox's own user unless told otherwise. */
export function execArgv(sandbox: Sandbox, argv: Argv, options: Argv = []): string[] {
  const { account, containers } = sandbox.record;
  return sandbox.engine.argv(
    "exec",
    `--user=${account.uid}:${account.gid}`,
    ...options,
    containers.main,
    ...argv,
  );
}

function script(sandbox: Sandbox, command: Command, preamble: readonly string[]): string {
  const { account, fixedEnv, workspace, engine } = sandbox.record;
  const names = [...new Set([...fixedEnv, ...Object.keys(command.variables)])];
  const folders = [...command.cwd ? [command.cwd] : [], workspace.target];
  return [
    ...preamble,
    `${folders.map((folder) => `cd ${shellQuote(folder)}`).join(" 2>/dev/null || ")} || exit 125`,
    `unset OLDPWD ${engine.name === "docker" ? PROXY_VARIABLES.join(" ") : ""}`,
    `export HOME=${account.home} USER=${account.name} LOGNAME=${account.name}`,
    ...names.map((name) => `export ${name}="$${CARRIER}${name}"; unset ${CARRIER}${name}`),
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
  return { argv: execArgv(sandbox, shell, [...options, ...names]), env };
}

/** How the command's streams are joined to ours. */
export type Streams =
  | { kind: "inherit" }
  /** No input; both outputs go to `sink`. */
  | { kind: "log"; sink: (chunk: Uint8Array) => void };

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

/** Returns the command's exit code. */
export async function runSession(
  sandbox: Sandbox,
  command: Command,
  streams: Streams,
): Promise<number> {
  const id = randomHex(8);
  const file = sessionsFile(sandbox.record.account.uid);
  const isLog = streams.kind === "log";
  const hasTerminal = !isLog && Deno.stdin.isTerminal() && Deno.stdout.isTerminal();
  const { options = [], preamble = [] } = hasTerminal ? terminalSetup(sandbox) : {};
  const { argv, env } = invocation(sandbox, command, [
    ...isLog ? [] : ["--interactive"],
    ...options,
  ], [
    `echo "${id} $$" 2>/dev/null >>${file}`,
    ...preamble,
  ]);
  const signalling = (name: string) =>
    execArgv(sandbox, ["/bin/sh", "-c", SIGNAL_SESSION, "sh", file, id, name]);

  // The engines leave a command running when their client dies. If we die first, even by SIGKILL,
  // this shell finds its input closed and ends the command.
  const watchdog = start(
    ["/bin/sh", "-c", 'read -r _; exec "$@"', "sh", ...signalling("HUP")],
    {
      stdin: "piped",
      stdout: "null",
      stderr: "null",
      detached: true,
    },
  );
  const output = isLog ? "piped" : "inherit";
  // Without a terminal of its own the client would die of a Ctrl-C that is meant for the command.
  const client = start(argv, {
    env,
    stdin: isLog ? "null" : "inherit",
    stdout: output,
    stderr: output,
    detached: !hasTerminal,
  });
  const forwarders = (isLog ? [] : ["INT", "TERM", "HUP"] as const).map((name) =>
    [`SIG${name}`, () => void attempt(signalling(name), { detached: true })] as const
  );
  for (const [name, forward] of forwarders) Deno.addSignalListener(name, forward);
  if (isLog) {
    await Promise.all([client.stdout, client.stderr].map(async (stream) => {
      for await (const chunk of stream) streams.sink(chunk);
    }));
  }
  const { code, signal: diedOf } = await client.status;
  for (const [name, forward] of forwarders) Deno.removeSignalListener(name, forward);
  if (diedOf) await watchdog.stdin.close().then(() => watchdog.status);
  else signal(watchdog, "SIGKILL");
  return code;
}
