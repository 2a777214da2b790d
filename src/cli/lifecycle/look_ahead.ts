/** Nearly every `run` is for the current folder's sandbox, so that is checked while the parser loads. */

import { locateProject, type Project } from "../../config/project/locate.ts";
import { currentHost } from "../../host/user.ts";
import { look, type Seen } from "../../lifecycle/start/reconcile.ts";
import { Slot } from "../../sandbox/sandbox.ts";
import type { Options } from "../invocation/options.ts";

interface Ahead {
  project: Project;
  seen?: Seen;
}

let ahead: Ahead | undefined;

export async function lookAhead(): Promise<void> {
  try {
    const host = currentHost();
    const project = await locateProject(host, ".");
    if (project.standing === "settled") {
      ahead = { project, seen: look(await Slot.of(host, project)) };
    }
    await ahead?.seen?.asked;
  } catch { /* If the guess was right, the command meets the same trouble and reports it. */ }
}

/** Nothing if the options lead to another sandbox. */
export function seenAhead({ directory, name, worktree }: Options): Ahead | undefined {
  return (directory ?? name ?? worktree) === undefined ? ahead : undefined;
}
