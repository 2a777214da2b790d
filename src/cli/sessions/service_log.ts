/** `logs --service NAME`. It reads no config, so it works while that is being corrected. */

import { encode } from "../../../lib/bytes.ts";
import { Failure, UsageError } from "../../../lib/errors.ts";
import { writeAll } from "../../../lib/report.ts";
import { readLog } from "../../provision/services/log.ts";
import { again, openProject } from "../invocation/context.ts";
import type { Handler } from "../invocation/options.ts";
import { servicesOf } from "../../provision/services/slices.ts";

export const serviceLog: Handler = async (options, operands) => {
  if (operands.length) throw new UsageError("--service takes no session; leave one of them out");
  const context = await openProject(options);
  const sandbox = context.slot.load();
  const services = new Map(Object.entries(servicesOf(sandbox)));
  const container = services.get(options.service!)?.container;
  const remedy = `\`${again(context, "up")}\` starts those that the config has.`;
  if (!sandbox || !container) {
    const others = services.size ? `; there is ${[...services.keys()].join(", ")}` : "";
    throw new UsageError(`the sandbox has no service ${options.service}${others}`, remedy);
  }
  if (!(await sandbox.engine.containers([container])).length) {
    throw new Failure(`the service ${options.service} has no container, and so no log`, remedy);
  }
  const show = (text: string) => writeAll(Deno.stdout, encode(text));
  return await readLog(sandbox.engine, container, { follows: options.follow }, show) ? 0 : 1;
};
