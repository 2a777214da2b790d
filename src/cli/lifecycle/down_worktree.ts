/** After `down`, removes a worktree that `--worktree` made, unless it holds work. */

import { madeWorktreeAt } from "../../config/project/made_worktree.ts";
import type { Context } from "../invocation/context.ts";
import { readState } from "../../workspace/covers/store/state.ts";
import { waitingLeft } from "../../workspace/live_git/left_commits.ts";
import { waitingFor } from "../../../lib/waiting.ts";
import { isWithin, list, remove } from "../../../lib/files.ts";
import { dirname } from "node:path";
import { Slot } from "../../sandbox/sandbox.ts";
import { some } from "../../../lib/wording.ts";
import { encode } from "../../../lib/bytes.ts";
import { keepFiles } from "../../lifecycle/removal/kept_files.ts";
import { leavingsOf } from "../../workspace/worktree/remove.ts";
import { progress } from "../../../lib/report.ts";
import { harmless } from "../../../lib/errors.ts";

export async function removeWorktree({ project, slot, host, options }: Context): Promise<boolean> {
  const { top, worktree: name } = project.origin!;
  const note = madeWorktreeAt(top);
  if (!note) return false;
  const stays = (why: string) => (progress(`The worktree ${top} stays, since ${why}.`), false);
  if (Slot.all(host).some((it) => isWithin(it.loadIfReadable()?.record.project ?? "", top))) {
    return stays("another sandbox is in it");
  }
  if (readState(slot) || waitingLeft(slot, project.root).length) {
    return stays("changes wait for review");
  }
  const { work, ignored } = await leavingsOf(top, note.gitDir, note.given ?? {});
  if (work) return stays(work);
  if (ignored.length && !options.purge) {
    const names = encode(ignored.map((it) => `./${it}\0`).join(""));
    const pack = ["tar", "-c", "-f", "-", "-C", top, "--exclude=node_modules", "--null", "-T", "-"];
    const isKept = await keepFiles(
      slot,
      project.root,
      (archive) => archive.addOutputOf(pack, top, [names]),
    )
      .then(() => true, harmless("the worktree stays"));
    if (!isKept) return stays(`its ignored files are too many to keep: ${some(ignored, 3)}`);
  }
  await waitingFor("the worktree to be removed", Deno.remove(top, { recursive: true }));
  remove(note.gitDir);
  if (!list(dirname(top)).length) remove(dirname(top));
  progress(`Removed the worktree. The branch ${name} stays.`);
  return true;
}
