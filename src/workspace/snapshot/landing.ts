/** When a command in a snapshot has ended, its commits have landed or the user is told why not. */

import { describeError } from "../../../lib/errors.ts";
import { warn } from "../../../lib/report.ts";
import { bullets } from "../../../lib/text.ts";
import { describeElsewhere, headsOf, remediesFor } from "./heads.ts";
import { Ledger } from "./ledger.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { inside } from "../../inside/runner.ts";
import { InnerRepository } from "../../git/inner_repository.ts";

function readLedger({ slot }: Sandbox): Ledger | undefined {
  try {
    return Ledger.read(slot.folder);
  } catch {
    // Promotion says what is wrong with it.
    return undefined;
  }
}

/** Never throws: the command's own exit code is what counts. */
export async function land(sandbox: Sandbox): Promise<void> {
  try {
    const inner = new InnerRepository(inside(sandbox), sandbox.record.workspace.target);
    const heads = await headsOf(inner, readLedger(sandbox)?.delivered ?? []);
    if (!heads.main || heads.main !== readLedger(sandbox)?.entries.promoted) {
      await (await import("./promoting.ts")).drain(sandbox, inner);
    }
    const elsewhere = describeElsewhere(heads);
    if (!elsewhere.length) return;
    const remedies = remediesFor(heads, sandbox.command("sync")).join("\n");
    warn(`only main is promoted, so these stay inside:\n${bullets(elsewhere)}\n${remedies}`);
  } catch (error) {
    warn(`commits may still wait inside: ${describeError(error)}`);
  }
}
