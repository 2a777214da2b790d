/** Brings a detached command's output and its ending to the host. Any process of ours may. */

import { describeError, Failure, harmless } from "../../../lib/errors.ts";
import { isLocked, lock, tryLock } from "../../../lib/lock.ts";
import { warn } from "../../../lib/report.ts";
import { bullets } from "../../../lib/text.ts";
import { reclaimFiles } from "../../inside/reclaim.ts";
import { helperOf, onVolume } from "../../inside/volumes.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { isSupervised, isUp, revive } from "../../sandbox/supervisor_client.ts";
import {
  type FetchedPiece,
  fetchPiece,
  FORGET,
  MAX_ANSWER_BYTES,
  type RunScript,
} from "./fetch.ts";
import { DetachedRun, type Ending, LOST, TIMED_OUT } from "./run.ts";
import { inside, type Runner } from "../../inside/runner.ts";
import { homeVolume } from "../home/slices.ts";

const BOUNDS = { maxBytes: MAX_ANSWER_BYTES, timeoutMs: 120_000 };
/** More than is ever kept inside. The agent could go on claiming that there is another. */
const MAX_PIECES = 16;
const LAST_TRIES = 3;

function readerOf(runner: Runner, home: string): RunScript {
  return async (script, args) => (await runner.run(script, [home, ...args], BOUNDS)).bytes;
}

function whileRunning(sandbox: Sandbox): RunScript {
  return readerOf(inside(sandbox), sandbox.record.account.home);
}

/** No runner can be seen from there, so this is only for a container that is known not to run. */
async function whileStopped(sandbox: Sandbox): Promise<RunScript> {
  return readerOf(
    onVolume(sandbox, homeVolume(sandbox), await helperOf(sandbox)),
    "/volume",
  );
}

function endingOf({ state, isWhole }: FetchedPiece): Ending {
  if (typeof state === "number") return { how: "exited", exitCode: state, isWhole };
  return state === "timeout"
    ? { how: "timeout", exitCode: TIMED_OUT, isWhole }
    : { how: "lost", exitCode: LOST, isWhole };
}

/**
 * The caller holds the run's lock. While the command runs, no more than `pieces` are fetched, so
 * that a flood inside does not become one on the host.
 */
export async function collect(
  run: DetachedRun,
  runScript: RunScript,
  pieces = MAX_PIECES,
): Promise<void> {
  for (let fetched = 1; !run.ending; fetched++) {
    const answer = await fetchPiece(runScript, run.id, run.output);
    if (answer.state === "running") {
      if (!answer.hasMore || fetched >= pieces) return;
    } else if (!answer.hasMore) {
      run.finish(endingOf(answer));
      await runScript(FORGET, [run.id]).catch(
        harmless("what stays is bounded, and goes with HOME"),
      );
    } else if (fetched >= MAX_PIECES) throw new Failure("its output has no end");
  }
}

/** For the supervisor, which calls it every few seconds. */
export async function collectAll(sandbox: Sandbox): Promise<void> {
  for (const run of DetachedRun.openIn(sandbox.slot)) {
    using held = tryLock(run.lockFile);
    if (!held) continue;
    await collect(run, whileRunning(sandbox), 2).catch(
      harmless("it is tried again, and `wait` says why"),
    );
    if (run.ending) await reclaimFiles(sandbox);
  }
}

/** Whatever state its sandbox is in. It does nothing while another process is at it. */
export async function catchUp(run: DetachedRun): Promise<void> {
  using held = run.ending ? undefined : tryLock(run.lockFile);
  if (!held) return;
  const sandbox = run.slot.load();
  if (!sandbox) throw new Failure("its sandbox's record is gone");
  const { slot, engine, record: { containers } } = sandbox;
  const isRunning = async () => !!(await engine.containers([containers.main]))[0]?.isRunning;
  try {
    if (isUp(sandbox) || await isRunning()) {
      await collect(run, whileRunning(sandbox));
      if (!isSupervised(slot) && !isLocked(slot.path("lock"))) await revive(sandbox);
      return;
    }
  } catch (error) {
    if (await isRunning()) throw error;
  }
  // A command that is stopping or starting the sandbox does this itself.
  using unchanging = tryLock(slot.path("lock"));
  if (unchanging && !run.ending) await collect(run, await whileStopped(sandbox));
}

/** For the runs that were open before the container stopped. Nothing here may fail a stop. */
export async function collectStopped(sandbox: Sandbox, runs: DetachedRun[]): Promise<void> {
  const ended: string[] = [];
  for (const run of runs) {
    for (let tries = 1; tries <= LAST_TRIES; tries++) {
      try {
        using _ = await lock(run.lockFile);
        if (!run.ending) await collect(run, await whileStopped(sandbox));
        if (run.ending?.how === "lost") ended.push(`${run.title} (session ${run.id})`);
        break;
      } catch (error) {
        if (tries < LAST_TRIES) continue;
        warn(`could not fetch the end of the session ${run.id}: ${describeError(error)}`);
      }
    }
  }
  if (ended.length) warn(`these detached commands ended with the container:\n${bullets(ended)}`);
}
