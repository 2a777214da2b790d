/** Runs a job without a terminal in a running sandbox. */

import { concat, encode } from "../../lib/bytes.ts";
import { Failure } from "../../lib/errors.ts";
import {
  chunksOf,
  type Input,
  type Outcome,
  outcomeOf,
  OverLimit,
  ProgramFailed,
  type RunOptions,
} from "../../lib/process.ts";
import { waitingFor } from "../../lib/waiting.ts";
import { type Exec, type Job, MAX_SHORT_INPUT, type Sink, type Started } from "./job.ts";
import { Pool } from "./pool.ts";
import { requestRun } from "./request.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { tryConnecting } from "../sandbox/supervisor_client.ts";

const pools = new Map<string, Pool>();

function poolFor(exec: Exec, keptAtRest: number): Pool {
  const key = JSON.stringify([exec([]), keptAtRest]);
  return pools.getOrInsertComputed(key, () => new Pool(exec, keptAtRest));
}

/** This process's own workers in a sandbox. They leave when it does. */
export const poolOf = (sandbox: Sandbox): Pool => poolFor((argv) => sandbox.execArgv(argv), 1);

/** A start runs several scripts as root, and an `exec` for each would be a third of its time. */
const rootPoolOf = (sandbox: Sandbox): Pool =>
  poolFor((argv) => sandbox.execArgv(argv, { user: undefined }), 0);

let isSupervisor = false;

/** For the supervisor, which must not take its own jobs for a command's. */
export function runJobsHere(): void {
  isSupervisor = true;
}

/** The supervisor has a worker ready. Where there is none to ask, one is started here. */
export async function startJob(sandbox: Sandbox, job: Job, sink: Sink): Promise<Started> {
  if (job.isRoot) return await rootPoolOf(sandbox).start(job, sink);
  const channel = isSupervisor ? undefined : await tryConnecting(sandbox.slot);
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
  const isWorkerOurs = job.isRoot || isSupervisor;
  const isWhole = bytes instanceof Uint8Array &&
    (bytes.length <= MAX_SHORT_INPUT || job.isBrief && isWorkerOurs);
  const started = await startJob(sandbox, isWhole ? { ...job, input: bytes } : job, sink);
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
  const feeding = isWhole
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
  const giveUp = () => limits.abort(new Failure(`there was no answer in ${timeoutMs / 1000} s`));
  const keep: Sink = (chunk, stream) => {
    if ((sizes[stream] += chunk.length) > maxBytes) {
      return limits.abort(new OverLimit("a program's output", maxBytes));
    }
    return onOutput && stream === "stdout" ? onOutput(chunk) : chunks[stream].push(chunk.slice());
  };
  const timer = setTimeout(giveUp, timeoutMs);
  try {
    const running = runPiped(sandbox, { ...job, isBrief: true }, keep, {
      input,
      abort: limits.signal,
    });
    const code = await waitingFor("an answer from the sandbox", running, true);
    const outcome = outcomeOf(code, concat(chunks.stdout), concat(chunks.stderr));
    if (code !== 0) throw new ProgramFailed(["sh"], code, outcome.stderr);
    return outcome;
  } finally {
    clearTimeout(timer);
  }
}
