/** Brings a sandbox's filtered copies and the user's folders in step. */

import { describeError, Failure } from "../../lib/errors.ts";
import { warn } from "../../lib/report.ts";
import { bullets, count } from "../../lib/text.ts";
import type { Conflict } from "../workspace/mirror/mirror.ts";
import { type Ask, askSupervisor } from "./mirror_asks.ts";
import type { Sandbox } from "./sandbox.ts";

export function hasMirrors({ record }: Sandbox): boolean {
  return record.stage !== "planned" && !!record.mirrors?.length;
}

/** Returns the conflicts that are left. */
export async function flush(sandbox: Sandbox, ask: Ask = {}): Promise<Conflict[]> {
  if (!hasMirrors(sandbox)) return [];
  const { conflicts, error } = await askSupervisor(sandbox, ask) ??
    await (await import("./mirrors.ts")).answerAlone(sandbox, ask);
  if (!error) return conflicts;
  throw new Failure(
    `the filtered copy cannot be kept in step: ${error}`,
    "Each side keeps its edits. Put that right, then run `sandbox sync`.",
  );
}

export function mention(conflicts: readonly Conflict[]): void {
  if (conflicts.length) {
    warn(
      `${
        count(conflicts.length, "file")
      } changed on both sides, or could not be written. See \`sandbox conflicts\`.`,
    );
  }
}

/** Throws if removing the copies would lose an edit. */
export async function refuseUnsynced(sandbox: Sandbox): Promise<void> {
  const losses = await flush(sandbox).then(
    (conflicts) => conflicts.map(({ path }) => `its version of ${path}`),
    (error) => [`edits that cannot be listed (${describeError(error)})`],
  );
  if (!losses.length) return;
  throw new Failure(
    `removing the container would lose:\n${bullets(losses.slice(0, 20))}`,
    "Settle that with `sandbox conflicts resolve`, or give it up with `sandbox down --discard-pending`.",
  );
}
