/**
 * Turns what the releases 0265ed5 and 051c9b1 stored of a sandbox into today's form. Each step can be
 * repeated, and the record is written last, so a kill at any point leaves an old sandbox that is whole.
 */

import { describeError, Failure } from "../../lib/errors.ts";
import { lock } from "../../lib/lock.ts";
import { progress, warn } from "../../lib/report.ts";
import { bullets } from "../../lib/text.ts";
import { waitingFor } from "../../lib/waiting.ts";
import type { ProjectIdentity } from "../config/project/index.ts";
import type { Host } from "../host/user.ts";
import { stepsFor } from "../lifecycle/features.ts";
import { refuseLossNow } from "../lifecycle/removal/losses.ts";
import { runningCommands } from "../lifecycle/running.ts";
import { Sandbox, Slot } from "../sandbox/sandbox.ts";
import { carriedFolders } from "../workspace/live_git/git_folders.ts";
import { migrateAgreements } from "./agreement.ts";
import { locateEngine, NotFoundHere } from "./engine.ts";
import { moveHomeToVolume } from "./home.ts";
import { stopOld } from "./stop.ts";
import { givenUp, OldSandbox, Unstored } from "./view.ts";
import { isAlive } from "../../lib/process.ts";
import { settleIn } from "../lifecycle/start/moves.ts";

interface Terms {
  /** Throws unless these commands may be ended. Without it, the user has asked for that. */
  mayEnd?(commands: string[], sandbox: OldSandbox): void | Promise<void>;
  /** The user gives up whatever cannot be found. */
  discard?: boolean;
  /** Takes a failure that comes once the sandbox has stopped. */
  onFailure?(error: unknown): void;
}

function oldSandboxes(host: Host): OldSandbox[] {
  return Slot.all(host).map((slot) => slot.loadIfReadable()).filter((it) =>
    it instanceof OldSandbox
  );
}

/** Says whether it was running. */
async function migrate(slot: Slot, { mayEnd, discard, onFailure }: Terms = {}): Promise<boolean> {
  using _ = await lock(slot.path("lock"));
  const view = slot.load();
  if (!(view instanceof OldSandbox)) return false;
  const record = { ...view.whole().record, engine: await locateEngine(view, !!discard) };
  const sandbox = new Unstored(slot, record);
  const found = await sandbox.engine.containers(sandbox.containerNames);
  const main = found.find(({ name }) => name === record.containers.main);
  if (main?.isRunning && mayEnd) {
    const commands = main.isPaused ? ["whatever is paused in it"] : await runningCommands(view);
    if (commands.length) await mayEnd(commands, view);
  }
  await stopOld(sandbox, view.old, found);
  try {
    await waitingFor("HOME to be copied", moveHomeToVolume(sandbox, view.old));
    new Sandbox(slot, record).update();
  } catch (error) {
    const failure = new Failure(
      `this sandbox of an earlier release is stopped, but could not be migrated: ${
        describeError(error)
      }`,
      `Try again, or keep it as an archive with \`sandbox down ${slot.id} --save FILE\`.`,
    );
    if (!onFailure) throw failure;
    onFailure(failure);
  }
  return found.some(({ isRunning }) => isRunning);
}

/** The rest needs both the sandbox and its project. Until it is done, a flush fails and loses nothing. */
export async function finishMigration(slot: Slot): Promise<void> {
  const sandbox = slot.loadIfReadable();
  if (!sandbox) return;
  await migrateAgreements(sandbox).catch((error) =>
    warn(`its filtered copy could not be read: ${describeError(error)}`)
  );
}

function busy(commands: string[]): string {
  return `an earlier release of sandbox started this one, and it needs a new container. That would end:\n${
    bullets(commands)
  }`;
}

function refuseToEnd(commands: string[], sandbox: Sandbox): never {
  throw new Failure(
    busy(commands),
    `Let them finish, or end them with \`${sandbox.command("stop")}\` or \`${
      sandbox.command("up --rebuild")
    }\`. The workspace and HOME stay.`,
  );
}

/** For a command that needs the sandbox. `ask` is given where there is a terminal. */
export async function migrateForUse(
  slot: Slot,
  rebuild: boolean,
  ask?: (question: string) => Promise<boolean>,
): Promise<void> {
  const wasRunning = await migrate(slot, {
    async mayEnd(commands, sandbox) {
      if (rebuild) warn(`--rebuild ends:\n${bullets(commands)}`);
      else if (!ask) refuseToEnd(commands, sandbox);
      else {
        warn(`${busy(commands)}\nThe workspace and HOME stay.`);
        if (!await ask("Stop it now?")) throw new Failure("the sandbox was left as it is");
      }
    },
  });
  if (wasRunning) progress("Stopped the container that an earlier release of sandbox started.");
}

/** Does all that `stop` does, and says whether it was running. */
export async function migrateByStop(slot: Slot): Promise<boolean> {
  const onFailure = (error: unknown) => warn(describeError(error));
  const wasRunning = await migrate(slot, { onFailure }).catch((error) => {
    if (!(error instanceof NotFoundHere)) throw error;
    onFailure(error);
    return false;
  });
  await finishMigration(slot);
  const sandbox = slot.load();
  if (!wasRunning || !sandbox || sandbox.readOnly) return wasRunning;
  using _ = await slot.lock();
  for (const steps of await stepsFor(sandbox)) await steps.afterStop?.(sandbox);
  return true;
}

/** A refusal should leave the agent at work. Its copies and its git can be judged only once it has stopped. */
async function refuseKnownLoss(_: string[], view: OldSandbox): Promise<void> {
  const carried = (await carriedFolders(view.whole()))
    .map((target) => ({ source: "", target, readonly: true }));
  const binds = [...view.record.binds, ...carried];
  await refuseLossNow(new Unstored(view.slot, { ...view.record, binds }), "sandbox");
}

/** With `discard` or `save`, it can be removed even if it cannot be migrated. */
export async function migrateForDown(slot: Slot, discard: boolean, save: boolean): Promise<void> {
  const giveUp = () => void givenUp.add(slot.id);
  await migrate(
    slot,
    discard || save ? { discard, onFailure: giveUp } : { mayEnd: refuseKnownLoss },
  );
}

/** For `clean`. One that is busy or out of reach stays as it is. */
export async function migrateOrphans(host: Host, discard: boolean): Promise<void> {
  for (const sandbox of oldSandboxes(host)) {
    const { slot, record: { ownerPid, project } } = sandbox;
    if (ownerPid === undefined ? await sandbox.hasProject() : isAlive(ownerPid)) continue;
    const mayEnd = (commands: string[]) => Promise.reject(new Failure(busy(commands)));
    await migrate(slot, { mayEnd, discard }).catch((error) =>
      warn(`the sandbox of ${project}: ${describeError(error)}`)
    );
  }
}

/**
 * As any sandbox, an old one stops when its project has left its path, or another has taken it. Its
 * supervisor may not have noticed, and would write the agent's files to whatever is there now.
 */
export async function settleAmongOld(host: Host, project: ProjectIdentity): Promise<void> {
  const { root, anchor } = project;
  for (const { slot, record, old } of oldSandboxes(host)) {
    const isOwn = record.anchor === anchor;
    if (isOwn ? record.project === root : record.project !== root || !old.running) continue;
    if (isOwn) await migrate(slot);
    else if (await migrate(slot)) {
      warn("a sandbox of the project that was here before is kept, stopped. See `sandbox ls`.");
    }
  }
  await settleIn(host, project);
}

/** For `adopt`, which moves all the sandboxes of an orphan's project. */
export async function migrateForAdoption(slot: Slot): Promise<void> {
  const sandbox = slot.loadIfReadable();
  if (!sandbox || await sandbox.hasProject()) return;
  for (const { slot, record } of oldSandboxes(sandbox.slot.host)) {
    if (record.anchor === sandbox.record.anchor) await migrate(slot);
  }
}
