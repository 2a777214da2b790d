import { harmless } from "../../../lib/errors.ts";
import { attempt } from "../../../lib/process.ts";
import { inside } from "../../inside/runner.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";

/**
 * Whether a command that has ended has left a process behind. Such a one becomes a child of the
 * container's init, which otherwise has only one. If that cannot be told, the answer is yes.
 */
export async function hasLeftProcesses(sandbox: Sandbox): Promise<boolean> {
  const { access, main: { pid } } = sandbox.record.running!;
  const listing = access.isLocal
    ? attempt(["cat", `/proc/${pid}/task/${pid}/children`], { env: { LC_ALL: "C" } })
    : inside(sandbox).run("cat /proc/1/task/1/children", [], { timeoutMs: 10_000 });
  const children = await listing.catch(harmless("it counts as yes"));
  return !/^\d+ $/.test(children?.stdout ?? "");
}
