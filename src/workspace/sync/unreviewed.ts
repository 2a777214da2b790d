/** Says in one line what of the agent's git waits for review. */

import { join } from "node:path";
import { toText } from "../../../lib/bytes.ts";
import { remove } from "../../../lib/files.ts";
import { warn } from "../../../lib/report.ts";
import { readStored, writeStored } from "../../../lib/stored.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { GitStatus, Unreviewed } from "../copy/flushed.ts";
import { namedAlready } from "../covers/told.ts";
import * as v from "valibot";

/** What waited when the user was last told. */
const TOLD = { version: 1, shape: v.object({ ids: v.array(v.string()) }), remedy: "Delete it." };

export const pathOf = ({ repository, path }: Unreviewed): string =>
  join(repository.worktree, toText(path));

function reviewLine(sandbox: Sandbox, git?: GitStatus): string | undefined {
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

/** Once, until more comes to wait. The line stands for the covers' own on those files. */
export function mentionUnreviewed(sandbox: Sandbox, git: GitStatus): void {
  const [line, file] = [reviewLine(sandbox, git), sandbox.slot.path("git/told.json")];
  const told = readStored(file, TOLD)?.ids ?? [];
  if (!line) return void (told.length && remove(file));
  const ids = [...git.heldTips, ...git.unreviewed.map((it) => `${it.after} ${pathOf(it)}`)];
  if (new Set(ids).isSubsetOf(new Set(told))) return;
  warn(`${line}.`);
  writeStored(file, TOLD, { ids });
  for (const version of git.unreviewed) namedAlready.add(pathOf(version));
}

/** All the reasons why something stays on its side for now. */
export function gitWaits(sandbox: Sandbox, git?: GitStatus): string[] {
  const line = reviewLine(sandbox, git);
  return [...git?.waiting ?? [], ...line ? [line] : []];
}
