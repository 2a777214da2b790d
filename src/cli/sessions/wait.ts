import { describeError, Failure } from "../../../lib/errors.ts";
import { isLocked } from "../../../lib/lock.ts";
import { printJson, progress, tell, warn } from "../../../lib/report.ts";
import { count } from "../../../lib/text.ts";
import { afterCommand } from "../../lifecycle/command.ts";
import type { DetachedRun } from "../../provision/detached/run.ts";
import { endAbandoned } from "../../workspace/checkpoint/runs.ts";
import { storeFor } from "../../workspace/checkpoint/store.ts";
import { land } from "../../workspace/snapshot/landing.ts";
import { drain } from "../../workspace/snapshot/promoting.ts";
import { describeEnding, follow } from "../../sessions/detached.ts";
import { defaultRoot, type StoredSession } from "../../sessions/record.ts";
import { findSession, listSessions } from "../../sessions/store.ts";
import { openMachine, openProject } from "../invocation/context.ts";
import type { Handler, Options } from "../invocation/options.ts";
import { join } from "node:path";
import { madeWorktreeAt } from "../../config/project/made_worktree.ts";
import { ancestry } from "../../../lib/files.ts";

/** Those that have ended count too, or a command that failed quickly would go unnoticed. */
async function notYetWaitedFor(options: Options): Promise<StoredSession[]> {
  const { host, project } = await openProject(options);
  const isOfProject = ({ anchor, project: root }: StoredSession["record"]) =>
    anchor === project.anchor ||
    ancestry(root).map(madeWorktreeAt).some((it) => it && join(it.top, it.prefix) === project.root);
  const found = listSessions([defaultRoot(host)]).filter(({ run, record }) =>
    run && !record.waitedAt && isOfProject(record) &&
    (options.name === undefined || record.name === options.name)
  );
  if (found.length) return found;
  throw new Failure(
    "this project has no detached command that is still to be waited for",
    "`sandbox sessions` lists the earlier ones, and `sandbox wait ID` gives one's code again.",
  );
}

async function named(options: Options, parts: string[]): Promise<StoredSession[]> {
  const roots = [defaultRoot(await openMachine(options))];
  const found = parts.map((part) => findSession(roots, part));
  const other = found.find(({ run }) => !run);
  if (other) throw new Failure(`the session ${other.record.id} is not of \`run --detach\``);
  return [...new Map(found.map((it) => [it.record.id, it])).values()];
}

/** As when `run` returns: the work has come over, or the user is told why not. */
async function bringWorkOver({ slot }: DetachedRun, since: number): Promise<void> {
  const sandbox = slot.load();
  if (!sandbox || sandbox.record.stage === "planned") return;
  if (await sandbox.isRunning()) {
    await afterCommand(sandbox, since);
    if (sandbox.isSnapshot) await land(sandbox);
    else await endAbandoned(slot.host, await storeFor(sandbox));
    // Whoever holds the lock is stopping or removing it, and does this.
  } else if (sandbox.isSnapshot && !isLocked(slot.path("lock"))) await drain(sandbox);
}

export const wait: Handler = async (options, parts) => {
  const chosen = parts.length ? await named(options, parts) : await notYetWaitedFor(options);
  const open = chosen.filter(({ state }) => state === "running");
  if (open.length) progress(`Waiting for ${count(open.length, "command")}`);
  const sessions = await Promise.all(chosen.map(async ({ run, record }) => {
    const { id, name, startedAt } = record;
    const ending = await follow(run!);
    await bringWorkOver(run!, Date.parse(startedAt)).catch((error) =>
      warn(`the work of the session ${id} may still wait inside: ${describeError(error)}`)
    );
    const say = ending.exitCode || !ending.isWhole ? tell : progress;
    say(`${id}${name ? ` in ${name}` : ""} ${describeEnding(ending)}.`);
    return { id, name, ending: ending.how, exitCode: ending.exitCode };
  }));
  // Only now, so that a `wait` that is interrupted takes no failure away from the next.
  for (const it of chosen) it.update({ waitedAt: new Date().toISOString() });
  if (options.json) printJson({ sessions });
  return sessions.find(({ exitCode }) => exitCode)?.exitCode ?? 0;
};
