import { InnerRepository } from "../../git/inner_repository.ts";
import { capture } from "../../inside/jobs.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";

/** The workspace's repository, by way of the sandbox's own container. */
export function runningInner(sandbox: Sandbox): InnerRepository {
  return new InnerRepository(
    (command) => Promise.resolve(sandbox.execArgv(command)),
    sandbox.record.workspace.target,
    (argv, options) => capture(sandbox, { argv, env: {} }, options),
  );
}
