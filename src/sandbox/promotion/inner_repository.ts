import { InnerRepository } from "../../workspace/snapshot/inner.ts";
import { capture } from "../command/mod.ts";
import type { Sandbox } from "../sandbox.ts";

/** The workspace's repository, by way of the sandbox's own container. */
export function runningInner(sandbox: Sandbox): InnerRepository {
  return new InnerRepository(
    (command) => Promise.resolve(sandbox.execArgv(command)),
    sandbox.record.workspace.target,
    (argv, options) => capture(sandbox, { argv, env: {} }, options),
  );
}
