/** What a command is, and how one without a terminal is run in a running sandbox. */

import { isTooLong } from "../../lib/argument_limits.ts";
import { concat, encode } from "../../lib/bytes.ts";
import { Failure } from "../../lib/errors.ts";
import {
  type Argv,
  chunksOf,
  type Input,
  type Outcome,
  outcomeOf,
  OverLimit,
  ProgramFailed,
  type RunOptions,
} from "../../lib/process.ts";
import { count, shellQuote } from "../../lib/text.ts";
import { waitingFor } from "../../lib/waiting.ts";
import { PROXY_VARIABLES } from "../engine/container.ts";
import { traitsOf } from "../engine/traits.ts";
import { LAUNCHERS } from "../config/tables/tool_places.ts";
import { type Job, MAX_SHORT_INPUT, type Sink, type Started } from "./job.ts";
import { Pool } from "./pool.ts";
import { requestRun } from "./request.ts";
import { carried, CARRIER, type Variables } from "../sandbox/variables.ts";
import { hasHostPath } from "../lifecycle/plan/links.ts";
import { toolchainPreamble } from "../provision/toolchains/environment.ts";
import { LOCALE_PREAMBLE, TRUST_PREAMBLE, usesHostImage } from "../provision/host_settings/give.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { tryConnecting } from "../sandbox/supervisor_client.ts";

export interface Command {
  argv: Argv;
  variables: Variables;
  /** Shell text that goes in front of the command. */
  enter?: string;
  /** A folder inside. Where it does not exist, the workspace. */
  cwd?: string;
  /** If its program is missing, it ends with 127 and leaves the telling to the caller. */
  isQuietIfMissing?: boolean;
}

/** Arguments: a variable's name, its new value and its old one. Sets `__value`. */
const EXTEND = `__extend() {
  __value= __rest=$2:
  while [ "$__rest" ]; do
    __entry=\${__rest%%:*} __rest=\${__rest#*:}
    case $__entry in
      "\\$$1" | "\\\${$1}") __entry=$3; [ "$3" ] || continue ;;
      "~/"* | '$HOME/'*) __entry=$HOME/\${__entry#*/} ;;
    esac
    __value=$__value:$__entry
  done
}`;

/** A list such as PATH may name itself as one of its entries. Any other value stays as it is. */
function exporting(name: string): string {
  const given = `$${CARRIER}${name}`;
  return `case :${given}: in
  *':$${name}:'* | *':\${${name}}:'*) __extend ${name} "${given}" "$${name}"; export ${name}="\${__value#:}" ;;
  *) export ${name}="${given}" ;;
esac; unset ${CARRIER}${name}`;
}

function hostImagePreamble(sandbox: Sandbox): string[] {
  const { record: { account, toolchains, workspace, shape }, slot: { host } } = sandbox;
  const folders = shape.toolchains === "none" ? undefined : toolchains;
  const project = hasHostPath(sandbox) ? workspace.source : undefined;
  return toolchainPreamble({ home: account.home, folders, project }, host);
}

function script(sandbox: Sandbox, command: Command): string {
  const { account, fixedEnv, workspace, engine, askedBinds } = sandbox.record;
  const names = [...new Set([...fixedEnv, ...Object.keys(command.variables)])];
  const folders = [...command.cwd ? [command.cwd] : [], workspace.target];
  return [
    `${folders.map((folder) => `cd ${shellQuote(folder)}`).join(" 2>/dev/null || ")} || exit 125`,
    `unset OLDPWD ${traitsOf(engine).addsProxyVariables ? PROXY_VARIABLES.join(" ") : ""}`,
    `export HOME=${account.home} USER=${account.name} LOGNAME=${account.name}`,
    // As root, Claude Code skips its questions only with this. Otherwise a snapshot is not told.
    ...sandbox.isSnapshot && account.uid !== 0 ? [] : ["export IS_SANDBOX=1"],
    ...usesHostImage(sandbox)
      ? hostImagePreamble(sandbox)
      : ['export PATH="$PATH:$HOME/.local/bin"'],
    EXTEND,
    ...names.map(exporting),
    // The top of a subfolder's repository lies beyond its mount.
    ...askedBinds[0]?.prefix ? ["export GIT_DISCOVERY_ACROSS_FILESYSTEM=1"] : [],
    TRUST_PREAMBLE,
    ...usesHostImage(sandbox) ? [] : [LOCALE_PREAMBLE],
    `export PATH="${LAUNCHERS}:$PATH"`,
    ...command.isQuietIfMissing && command.enter === undefined
      ? ['command -v -- "$1" >/dev/null || [ -e "$1" ] || exit 127']
      : [],
    // The shell stays as the command's parent here, and must leave Ctrl-C to the command.
    command.enter === undefined
      ? 'exec "$@"'
      : `trap : INT QUIT\n${command.enter} ${command.argv.map(shellQuote).join(" ")}`,
  ].join("\n");
}

export function jobOf(sandbox: Sandbox, command: Command): Job {
  const args = command.enter === undefined ? command.argv : [];
  const text = script(sandbox, command);
  if (isTooLong(text)) {
    const names = sandbox.record.fixedEnv.length + Object.keys(command.variables).length;
    throw new Failure(
      `${count(names, "variable")}${
        command.enter ? " and commands.enter with the command" : ""
      } are over the limit for one command`,
      "There is room for about 400 variables, or for 100 KiB of commands.enter.",
    );
  }
  return {
    argv: ["/bin/sh", "-c", text, "sh", ...args],
    env: carried(command.variables),
  };
}

const pools = new Map<string, Pool>();

/** This process's own workers in a sandbox. They leave when it does. */
export function poolOf(sandbox: Sandbox): Pool {
  const key = JSON.stringify(sandbox.execArgv([]));
  if (!pools.has(key)) {
    pools.set(
      key,
      new Pool((argv) => sandbox.execArgv(argv)),
    );
  }
  return pools.get(key)!;
}

/** The supervisor has a worker ready. Where there is none to ask, one is started here. */
export async function startJob(sandbox: Sandbox, job: Job, sink: Sink): Promise<Started> {
  const channel = await tryConnecting(sandbox.slot);
  return channel && await requestRun(channel, job, sink) || poolOf(sandbox).start(job, sink);
}

interface Piping {
  input?: Input;
  abort?: AbortSignal;
}

/** Returns the job's exit code. An abort ends the job, and throws. */
export async function runPiped(
  sandbox: Sandbox,
  job: Job,
  sink: Sink,
  { input = "", abort }: Piping = {},
): Promise<number> {
  abort?.throwIfAborted();
  const bytes = typeof input === "string" ? encode(input) : input;
  const isShort = bytes instanceof Uint8Array && bytes.length <= MAX_SHORT_INPUT;
  const started = await startJob(sandbox, isShort ? { ...job, input: bytes } : job, sink);
  const end = () => started.end();
  if (abort?.aborted) end();
  abort?.addEventListener("abort", end);
  let hasExited = false;
  const feed = async () => {
    for await (const chunk of chunksOf(bytes)) {
      if (hasExited) return;
      await started.write(chunk);
    }
    started.closeInput();
  };
  // Input that fails must not look to the job like input that has ended.
  const feeding = isShort
    ? undefined
    : feed().catch((error) => end().then(() => Promise.reject(error)));
  try {
    const [code] = await Promise.all([started.exited.finally(() => hasExited = true), feeding]);
    abort?.throwIfAborted();
    return code;
  } finally {
    abort?.removeEventListener("abort", end);
  }
}

/** Gives the whole output of a job that must succeed. `maxBytes` is the most that each stream may hold. */
export async function capture(
  sandbox: Sandbox,
  job: Job,
  options: Pick<RunOptions, "input" | "onOutput"> & { maxBytes: number; timeoutMs: number },
): Promise<Outcome> {
  const { input, maxBytes, timeoutMs, onOutput } = options;
  const chunks = { stdout: [] as Uint8Array[], stderr: [] as Uint8Array[] };
  const sizes = { stdout: 0, stderr: 0 };
  const limits = new AbortController();
  const late = AbortSignal.timeout(timeoutMs);
  const giveUp = () => limits.abort(new Failure(`there was no answer in ${timeoutMs / 1000} s`));
  const keep: Sink = (chunk, stream) => {
    if ((sizes[stream] += chunk.length) > maxBytes) {
      return limits.abort(new OverLimit("a program's output", maxBytes));
    }
    return onOutput && stream === "stdout" ? onOutput(chunk) : chunks[stream].push(chunk.slice());
  };
  late.addEventListener("abort", giveUp);
  try {
    const running = runPiped(sandbox, job, keep, { input, abort: limits.signal });
    const code = await waitingFor("an answer from the sandbox", running, true);
    const outcome = outcomeOf(code, concat(chunks.stdout), concat(chunks.stderr));
    if (code !== 0) throw new ProgramFailed(["sh"], code, outcome.stderr);
    return outcome;
  } finally {
    late.removeEventListener("abort", giveUp);
  }
}
