/** Says in one line what of the agent's git waits for review. */

import { join } from "node:path";
import { toText } from "../../../lib/bytes.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { GitStatus, Unreviewed } from "../copy/flushed.ts";

export const pathOf = ({ repository, path }: Unreviewed): string =>
  join(repository.worktree, toText(path));

export function reviewLine(sandbox: Sandbox, git?: GitStatus): string | undefined {
  const all = git?.unreviewed ?? [];
  if (!all.length) return undefined;
  const paths = [...new Set(all.map((it) => fromFolder(sandbox.record.project, pathOf(it))))];
  const places = [...new Set(all.flatMap(({ place }) => place ?? []))];
  const what = places.length
    ? `changed ${some(paths)}, so ${some(places, 3)} ${places.length > 1 ? "wait" : "waits"}`
    : `changed and staged ${some(paths)}`;
  const them = paths.length > 1 ? "them" : "it";
  return `the agent ${what}. Run \`${sandbox.command("review")}\` to see ${them}`;
}

/** All the reasons why something stays on its side for now. */
export function gitWaits(sandbox: Sandbox, git?: GitStatus): string[] {
  const line = reviewLine(sandbox, git);
  return [...git?.waiting ?? [], ...line ? [line] : []];
}
