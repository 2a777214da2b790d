/** How a command asks the supervisor to flush the mirrors: a file for the ask, and one for the answer. */

import { Failure } from "../../lib/errors.ts";
import { lstat, makePrivateFolder, readText, remove, writeAtomic } from "../../lib/files.ts";
import { randomHex } from "../../lib/hash.ts";
import { join } from "../../lib/path.ts";
import { sleep } from "../../lib/time.ts";
import type { Side } from "../workspace/mirror/agreement.ts";
import type { Conflict } from "../workspace/mirror/mirror.ts";
import type { Sandbox, Slot } from "./sandbox.ts";
import { isSupervised, isUp, revive } from "./supervision.ts";

export interface Ask {
  /** Conflicts, by their paths on the host, to be settled for one side. */
  resolve?: { paths: string[]; winner: Side };
}

export interface Answer {
  conflicts: Conflict[];
  error?: string;
}

export const asksFolder = (slot: Slot): string => slot.path("asks");

/** Nothing if the sandbox is not running, or stops meanwhile. */
export async function askSupervisor(sandbox: Sandbox, ask: Ask): Promise<Answer | undefined> {
  const { slot } = sandbox;
  if (!isUp(sandbox)) return undefined;
  const path = join(asksFolder(slot), randomHex(8));
  makePrivateFolder(asksFolder(slot));
  writeAtomic(`${path}.ask`, JSON.stringify(ask));
  try {
    for (let waits = 0, revivals = 0; isUp(sandbox); waits++) {
      const isTaken = !lstat(`${path}.ask`);
      const text = readText(`${path}.answer`);
      if (text) return JSON.parse(text);
      if (isTaken && lstat(slot.folder)) {
        throw new Failure(
          `the supervisor could not write its answer in ${asksFolder(slot)}`,
          "Free some space on that disk, then try again.",
        );
      }
      if (!isSupervised(slot)) {
        if (++revivals > 3) {
          throw new Failure("the supervisor keeps ending", `See ${slot.path("supervisor.log")}.`);
        }
        await revive(sandbox);
      }
      await sleep(waits < 50 ? 2 : 20);
    }
  } finally {
    [`${path}.ask`, `${path}.answer`].forEach(remove);
  }
}
