import { print, printJson, progress } from "../../lib/report.ts";
import * as lifecycle from "../sandbox/shut_down.ts";
import { again, type Context, openProject } from "./context.ts";
import type { Handler } from "./options.ts";

const NONE = "This project has no sandbox.";

function printPlan({ slot, options }: Context, verb: "stop" | "remove"): void {
  const sandbox = slot.load();
  const containers = sandbox?.containerNames ?? [];
  const volume = verb === "remove" && sandbox?.record.workspace.volume || null;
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
  const stopped = await lifecycle.stop(context.slot);
  progress(
    stopped
      ? `Stopped. \`${again(context, "up")}\` starts it again.`
      : "The sandbox is not running.",
  );
  if (options.json) printJson({ stopped });
};

export const down: Handler = async (options) => {
  const context = await openProject(options);
  if (options.dryRun) return printPlan(context, "remove");
  const removed = await lifecycle.down(context.slot, options.discardPending ?? false);
  progress(removed ? "Removed the sandbox." : NONE);
  if (options.json) printJson({ removed });
};
