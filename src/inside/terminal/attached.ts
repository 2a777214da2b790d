/** Runs the user's command on our own streams. */

import { Failure, harmless } from "../../../lib/errors.ts";
import { readText } from "../../../lib/files.ts";
import { onInterrupt, onSuspend } from "../../../lib/interrupt.ts";
import { within } from "../../../lib/time.ts";
import { startJob } from "../jobs.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { haltFile, isUp, tryConnecting } from "../../sandbox/supervisor_client.ts";
import { type Job, signalName } from "../job.ts";
import { OwnInput, writeOwn } from "./own_streams.ts";
import { resetScreen } from "./own_terminal.ts";
import { traitsOf } from "../../engine/traits.ts";

/** What a shell reports for a program that wrote into a closed pipe. */
const BROKEN_PIPE = 141;
const DEATH_CODES = { SIGHUP: 129, SIGINT: 130, SIGTERM: 143 };
/** How long a signal waits for a command that is being started. After that it is for us alone. */
const STARTING_MS = 3000;

async function runOnPipes(sandbox: Sandbox, job: Job, input: OwnInput): Promise<number> {
  let writeError: unknown;
  const { whole } = input;
  const starting = startJob(
    sandbox,
    { ...job, input: whole },
    (chunk, stream) =>
      writeOwn(chunk, stream).catch((error) => Promise.reject(writeError ??= error)),
  );
  // The command may run before we hear that it has started, and a signal is its own from then on.
  const soon = () => within(STARTING_MS, starting.catch(harmless("it is awaited below")));
  using _interrupts = onInterrupt(async (name) => {
    const started = await soon();
    await (started ? started.signal(signalName(name)) : Deno.exit(DEATH_CODES[name]));
  });
  using _stops = onSuspend(async (name) => (await soon())?.signal(name));
  const started = await starting;
  if (!whole) input.forward(started);
  const code = await started.exited;
  if (writeError instanceof Deno.errors.BrokenPipe) return BROKEN_PIPE;
  if (writeError) throw writeError;
  return code;
}

function checkStillUp(sandbox: Sandbox): void {
  // A stop is in the record before the container has gone.
  if (isUp(sandbox) && sandbox.slot.loadIfReadable()?.record.running) return;
  const reason = readText(haltFile(sandbox.slot));
  throw new Failure(
    `the sandbox stopped while the command ran${reason ? `, because ${reason}` : ""}`,
  );
}

/** Returns the command's exit code. Without `input`, it reads ours through an `exec`. */
export async function runAttached(
  sandbox: Sandbox,
  job: Job,
  input?: OwnInput,
): Promise<number> {
  // A pipe's reader may be slow, and only a worker makes sure that it gets all.
  if (!job.isRoot && !traitsOf(sandbox.record.engine).hasWholeOutput && !Deno.stdout.isTerminal()) {
    input ??= new OwnInput();
  }
  // While we are connected, the supervisor does not doze. A command on pipes connects anyway.
  using _ = input ? undefined : await tryConnecting(sandbox.slot);
  try {
    const code = input
      ? await runOnPipes(sandbox, job, input)
      : await (await import("./exec.ts")).runInTerminal(sandbox, job);
    // If the engine has gone, asking it again fails as ours.
    if (code === 1 && !input && traitsOf(sandbox.record.engine).hidesLostEngine) {
      await sandbox.engine.containers([sandbox.record.containers.main]);
    }
    if (code !== 0) checkStillUp(sandbox);
    return code;
  } catch (error) {
    if (!input) resetScreen();
    checkStillUp(sandbox);
    throw error;
  }
}
