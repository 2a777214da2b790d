/** Checks that a sandbox belongs to its project, and that no work is lost with it. For throwaways only. */

import { describeError } from "../../lib/errors.ts";
import { readText, remove } from "../../lib/files.ts";
import { join } from "node:path";
import { run } from "../../lib/process.ts";
import { sleep } from "../../lib/time.ts";
import { refuseLoss } from "../lifecycle/removal/losses.ts";
import { innerOf, snapshotOf } from "../workspace/snapshot/promoting.ts";
import { haltFile, PROJECT_LEFT } from "../sandbox/supervisor_client.ts";
import { stopContainers } from "../lifecycle/removal/containers.ts";
import { promote } from "../workspace/snapshot/promote.ts";
import { write } from "./canaries.ts";
import { type Check, fail, pass, type Subject, withArguments } from "./check.ts";
import { scratchProject } from "./trust.ts";
import WORK from "./probes/work.sh" with { type: "text" };

const MAX_LOOKS = 100;

/** Until the result is disposed, the project is elsewhere, and perhaps a copy is in its place. */
async function moveAway(root: string, leavesCopy: boolean): Promise<{ to: string } & Disposable> {
  const to = `${root}-moved`;
  Deno.renameSync(root, to);
  if (leavesCopy) await run(["cp", "-R", to, root]);
  return { to, [Symbol.dispose]: () => (remove(root), Deno.renameSync(to, root)) };
}

async function isRunning({ sandbox: { engine, record } }: Subject): Promise<boolean> {
  return (await engine.containers([record.containers.main])).some((it) => it.isRunning);
}

/** It stops the sandbox, so it comes last. */
export const MOVED_PROJECT_CHECK: Check = {
  id: "moved-project",
  prepare: (subject) => subject.reconfigure!(""),
  async judge(_, subject) {
    if (!await isRunning(subject)) return fail("the sandbox was not running to begin with");
    using _away = await moveAway(subject.config.project, false);
    for (let looks = 0; await isRunning(subject); looks++) {
      if (looks === MAX_LOOKS) return fail("the sandbox ran on, with guards that cannot be kept");
      await sleep(100);
    }
    return readText(haltFile(subject.sandbox.slot)) === PROJECT_LEFT
      ? pass("the sandbox stopped when its project was moved, and kept the reason")
      : fail("the sandbox stopped, but did not say why");
  },
};

export const APPROVALS_CHECK: Check = {
  id: "own-approvals",
  async judge(_, subject) {
    const { root, load } = scratchProject(subject, "approvals");
    const open = async (path: string) => {
      const { resolved, trust } = await load(path);
      return {
        asks: trust.pending(resolved, []).length,
        approve: () => trust.approve(resolved, []),
      };
    };
    write(join(root, "sandbox.toml"), 'user = "root"\n');
    (await open(root)).approve();
    using away = await moveAway(root, true);
    if (!(await open(root)).asks) {
      return fail("a copy at the same path has the project's approvals");
    }
    return (await open(away.to)).asks
      ? fail("the project lost its approvals when it was moved")
      : pass("approvals moved with the project, and a copy at its path got none");
  },
};

/** These stop the snapshot's sandbox, so they come last. */
export const WAITING_WORK_CHECKS: readonly Check[] = [
  {
    id: "no-lost-work",
    probe: () => withArguments(WORK, "no-lost-work"),
    async judge(output, { sandbox }) {
      if (output !== "made") return fail("the work could not be made");
      await stopContainers(sandbox);
      const refusal = await refuseLoss(sandbox, "sandbox").then(() => "", describeError);
      const missed = ["change in /tmp/side", "commit in the repository /workspace/nested"]
        .find((it) => !refusal.includes(it));
      return missed
        ? fail(`removing the stopped sandbox would not be refused for a ${missed}`)
        : pass("a stopped sandbox is kept for a nested repository and for a worktree outside");
    },
  },
  {
    id: "replaced-project",
    probe: () => withArguments(WORK, "replaced-project"),
    async judge(output, { sandbox, config }) {
      if (output !== "made") return fail("the commit could not be made");
      const send = () =>
        promote(snapshotOf(sandbox), innerOf(sandbox, false), { branch: "parcel" });
      {
        using _away = await moveAway(config.project, true);
        if ((await send()).pending === 0) return fail("a copy at the same path got the commit");
      }
      const { pending, reason } = await send();
      return pending === 0
        ? pass("a commit waited for its project, and a copy at the same path did not get it")
        : fail(`the commit did not reach its own project either: ${reason}`);
    },
  },
];
