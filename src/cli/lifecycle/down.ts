import { Failure, UsageError } from "../../../lib/errors.ts";
import { lstat } from "../../../lib/files.ts";
import { resolve } from "node:path";
import { print, printJson, progress } from "../../../lib/report.ts";
import { purgeConversations } from "../../provision/home/conversations.ts";
import { Slot } from "../../sandbox/sandbox.ts";
import { purgeKeptFiles } from "../../lifecycle/removal/kept_files.ts";
import { type Context, openMachine, openProject } from "../invocation/context.ts";
import type { Handler, Options } from "../invocation/options.ts";
import { SNAPSHOT } from "../../workspace/snapshot/slices.ts";
import { servicesOf } from "../../provision/services/slices.ts";
import { reportStop } from "../invocation/stopped.ts";
import * as moves from "../../lifecycle/start/moves.ts";
import * as lifecycle from "../../lifecycle/removal/stop_and_down.ts";

const NONE = "This project has no sandbox.";

function printPlan(
  { slot, options }: Pick<Context, "slot" | "options">,
  verb: "stop" | "remove",
): void {
  const sandbox = slot.load();
  const services = Object.values(servicesOf(sandbox)).map((it) => it.container);
  const containers = [...sandbox?.containerNames ?? [], ...services];
  const volume = verb === "remove" && sandbox?.read(SNAPSHOT)?.volume || null;
  if (options.json) return printJson({ containers, volume });
  print(
    sandbox
      ? `Would ${verb} ${[...containers, ...volume ? [`the volume ${volume}`] : []].join(", ")}`
      : NONE,
  );
}

export const stop: Handler = async (options) => {
  const context = await openProject(options);
  if (options.dryRun) return printPlan(context, "stop");
  reportStop(context, await lifecycle.stop(context.slot));
};

const noSuchId = (id: string): Failure =>
  new Failure(`no sandbox has the ID ${id}`, "`sandbox ls` gives the ID of each orphan.");

async function slotById(options: Options, id: string): Promise<Slot> {
  if (/^[\da-f]{12}$/.test(id)) return new Slot(await openMachine(options), id);
  throw new UsageError(`"${id}" is not a sandbox's ID`, noSuchId(id).remedy);
}

export const down: Handler = async (options, [id]) => {
  const context = id === undefined ? await openProject(options) : undefined;
  const slot = context?.slot ?? await slotById(options, id!);
  if (options.dryRun) return printPlan({ slot, options }, "remove");
  const save = typeof options.save === "string"
    ? resolve(options.directory ?? ".", options.save)
    : undefined;
  const remove = id === undefined ? lifecycle.down : lifecycle.removeSandbox;
  const removed = await remove(slot, {
    discard: options.discardPending,
    save,
    purge: options.purge,
  });
  const purged = !!options.purge && purgeConversations(slot);
  const purgedFiles = !!options.purge && purgeKeptFiles(slot);
  if (!removed && id !== undefined) throw noSuchId(id);
  const saved = removed && save && lstat(save) ? save : null;
  if (saved) {
    progress(`Saved its work in ${saved}. Any .git in there has the agent's own hooks and config.`);
  }
  progress(removed ? "Removed the sandbox." : NONE);
  if (purged) progress("Deleted the agents' conversations.");
  if (purgedFiles) progress("Deleted the files that were kept of its earlier sandboxes.");
  const worktree = context && options.worktree &&
    await (await import("./down_worktree.ts")).removeWorktree(context);
  if (options.json) {
    printJson({
      removed,
      ...save ? { saved } : {},
      ...options.worktree && { removedWorktree: worktree },
    });
  }
};

export const adopt: Handler = async (options, [id = ""]) => {
  const { project } = await openProject(options);
  const sandbox = (await slotById(options, id)).load();
  if (!sandbox) throw noSuchId(id);
  await moves.adopt(project, sandbox);
  progress("This project now has that one's sandboxes, approvals and sessions.");
  if (sandbox.isSnapshot) {
    progress("Commits that were promoted before do not come again. Check that this copy has them.");
  }
  if (options.json) printJson({ adopted: id });
};
