/** The session of a detached command: starting it, and following it to its end. */

import { describeError, Failure } from "../../lib/errors.ts";
import { lstat, makePrivateFolder, realPath } from "../../lib/files.ts";
import { lock } from "../../lib/lock.ts";
import { join } from "node:path";
import { warn } from "../../lib/report.ts";
import { printableLine } from "../../lib/text.ts";
import { sleep, within } from "../../lib/time.ts";
import { type Command, jobOf } from "../lifecycle/command.ts";
import { runPiped } from "../inside/jobs.ts";
import { catchUp } from "../provision/detached/collect.ts";
import { DetachedRun, type Ending } from "../provision/detached/run.ts";
import { launchArgv, NOT_STARTED } from "../provision/detached/runner.ts";
import { brokeredSecrets, heldSecrets } from "../network/slices.ts";
import { needsKey } from "../network/keys/planned.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { defaultRoot, newId, StoredSession } from "./record.ts";

const LAUNCH_MS = 120_000;
const [FIRST_PAUSE_MS, LAST_PAUSE_MS] = [200, 2000];
/** For a command that only looks, and must answer while a sandbox is out of reach. */
const GLANCE_MS = 15_000;

/** Gives the session's id. Its folder is always in our state, where no agent can swap a path. */
export async function startDetached(
  sandbox: Sandbox,
  command: Command,
  about: { container?: string; seconds?: number },
): Promise<string> {
  const { slot, record: { anchor, project, name, account: { home } } } = sandbox;
  const { container, seconds } = about;
  const [root, startedAt] = [realPath(defaultRoot(slot.host)), new Date().toISOString()];
  let id: string;
  do id = newId(startedAt); while (lstat(join(root, id)));
  makePrivateFolder(root);
  Deno.mkdirSync(join(root, id), { mode: 0o700 });
  const run = new DetachedRun(slot.host, join(root, id));
  // Until it has started, anyone who asked the sandbox would find it lost.
  using _ = await lock(run.lockFile);
  run.begin({ sandbox: slot.id, command: [...command.argv], timeoutSeconds: seconds });
  const record = { id, project, anchor, name, container, startedAt, made: [] };
  new StoredSession(run.folder, { ...record, kind: "run" }).update({});

  const { argv, env } = jobOf(sandbox, command);
  let said = "";
  const code = await runPiped(
    sandbox,
    { argv: launchArgv({ id, home, argv, seconds }), env },
    (chunk) => said = (said + new TextDecoder().decode(chunk)).slice(-1000),
    { abort: AbortSignal.timeout(LAUNCH_MS) },
  ).catch((error) => void (said = describeError(error).split("\n")[0]!));
  if (code === 0) return id;
  const why = printableLine(said.trim() || `status ${code}`);
  if (code !== NOT_STARTED) {
    throw new Failure(
      `the command may or may not have started: ${why}`,
      `\`sandbox logs ${id}\` shows which.`,
    );
  }
  run.erase();
  throw new Failure(
    `the command could not be detached: ${why}`,
    "That takes a HOME that can be written, and busybox, or coreutils and setsid, in the image.",
  );
}

function mentionOutage(run: DetachedRun, error: unknown, outlook: string): void {
  const why = printableLine(describeError(error).split("\n")[0]!);
  warn(`no news of the session ${run.id}: ${why}. ${outlook}`);
}

/** Brings the host's copy up to date, or says that it may be behind. */
export async function glanceAt(run: DetachedRun): Promise<void> {
  try {
    if (await within(GLANCE_MS, catchUp(run).then(() => true))) return;
    throw new Failure("its sandbox does not answer");
  } catch (error) {
    mentionOutage(run, error, "This is what was last heard.");
  }
}

/** Keys are held in the supervisor's memory alone, so one that has been revived has none. */
function mentionLostKeys({ slot, id }: DetachedRun): boolean {
  const sandbox = slot.load();
  const secrets = brokeredSecrets(sandbox);
  if (!secrets.some(needsKey) || heldSecrets(slot).length) return false;
  warn(
    `the session ${id} is without its API keys, which ended with the sandbox's supervisor. ` +
      `\`${sandbox!.command("up")}\` gives them again.`,
  );
  return true;
}

/** Outlasts any outage. `onTurn` is called after each look, the last one too. */
export async function follow(run: DetachedRun, onTurn = (): void => {}): Promise<Ending> {
  let [pause, isOut, hasMentionedKeys] = [FIRST_PAUSE_MS, false, false];
  while (true) {
    const before = run.output.end;
    try {
      await catchUp(run);
      hasMentionedKeys ||= !run.ending && mentionLostKeys(run);
      isOut = false;
    } catch (error) {
      if (!isOut && !run.ending) mentionOutage(run, error, "Still trying.");
      isOut = true;
    }
    const { ending } = run;
    onTurn();
    if (ending) return ending;
    pause = run.output.end > before ? FIRST_PAUSE_MS : Math.min(pause * 1.5, LAST_PAUSE_MS);
    await sleep(pause);
  }
}

export function describeEnding({ how, exitCode, isWhole }: Ending): string {
  const what = {
    exited: `exited with ${exitCode}`,
    timeout: "was ended by its --timeout",
    lost: "was lost: its sandbox was stopped, restarted or removed, or its shell was killed inside",
  }[how];
  return isWhole ? what : `${what}. Some of its output could not be kept`;
}
