/** What `stop` says, be the sandbox this release's or an earlier one's. */

import { printJson, progress } from "../../../lib/report.ts";
import { again, type Context } from "./context.ts";

export function reportStop(context: Context, stopped: boolean): void {
  progress(
    stopped
      ? `Stopped. \`${again(context, "up")}\` starts it again.`
      : "The sandbox is not running.",
  );
  if (context.options.json) printJson({ stopped });
}
