/** `run --detach`, once the sandbox is ready. */

import { complain, print, progress } from "../../../lib/report.ts";
import type { Config } from "../../config/model.ts";
import { explainMissing } from "./missing.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { startDetached } from "../../sessions/detached.ts";
import { defaultRoot } from "../../sessions/record.ts";
import { join } from "node:path";
import type { Command } from "../../lifecycle/command.ts";

export async function detach(
  sandbox: Sandbox,
  config: Config,
  command: Command,
  seconds?: number,
  onStart?: (session: string) => void,
): Promise<number> {
  // A slip should not have to wait for the morning. `commands.enter` may be slow, and runs only once.
  const missing = command.enter === undefined && await explainMissing(sandbox, config, command);
  if (missing) return complain(missing), 127;
  const id = await startDetached(sandbox, command, { container: config.container, seconds });
  onStart?.(join(defaultRoot(sandbox.slot.host), id));
  print(id);
  if (Deno.stdout.isTerminal()) {
    progress(`Follow it with \`sandbox logs ${id} --follow\`, or \`sandbox wait\`.`);
  }
  return 0;
}
