/** `run --root`: how the user installs a system package in a sandbox that has an image. */

import { Failure } from "../../../lib/errors.ts";
import { runAttached } from "../../inside/terminal/attached.ts";
import { afterCommand } from "../../lifecycle/command.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";

export async function runAsRoot(sandbox: Sandbox, argv: string[]): Promise<number> {
  if (sandbox.usesHostImage) {
    throw new Failure(
      "this sandbox has your machine's own programs, read-only, so root could install nothing there",
      "Install the package on your machine. It then appears inside at once.",
    );
  }
  const env = { TERM: sandbox.slot.host.env.TERM ?? "dumb" };
  const code = await runAttached(sandbox, { argv, env, isRoot: true });
  await afterCommand(sandbox);
  return code;
}
