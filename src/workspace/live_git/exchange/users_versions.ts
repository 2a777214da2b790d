/** Which versions of a file the user's own repository has already, so that they need no review. */

import { join } from "node:path";
import { type Bytes, toText } from "../../../../lib/bytes.ts";
import { harmless } from "../../../../lib/errors.ts";
import { type Change, GITLINK, modeOf, oidOf, parseChanges } from "../../../../lib/git.ts";
import { HostRepository } from "../../../git/host_repository.ts";
import { submodulesOf } from "../../../git/layout.ts";
import type { RepositoryState } from "../../../git/repository_state.ts";
import { isTracking, isWork } from "./merge.ts";

/** Tells one version of a path from every other. A deletion goes by what it deletes. */
export const versionOf = ({ path, before, after }: Change): Bytes =>
  `${after ?? `no ${before}`} ${path}`;

/** Not what is pinned or kept, since nobody need have looked at that. */
export function usersTips({ refs, tip, stashes }: RepositoryState): string[] {
  return [
    ...[...refs].filter(([name]) => isWork(name) || isTracking(name)).map(([, oid]) => oid),
    ...stashes.map(({ oid }) => oid),
    ...tip ? [tip] : [],
  ];
}

/** The last search of a history, which takes seconds in a long one. */
export interface HistorySearch {
  tips: string;
  paths: Set<Bytes>;
  versions: Set<Bytes>;
}

export async function searchHistory(
  { git }: HostRepository,
  tips: readonly string[],
  wanted: readonly Bytes[],
  last?: HistorySearch,
): Promise<HistorySearch> {
  const paths = new Set(wanted.filter((path) => !/[\r\n]/.test(path)));
  if (last?.tips === tips.join() && paths.isSubsetOf(last.paths)) return last;
  const form = ["--format=", "--raw", "-z", "--no-abbrev", "--no-renames", "-m", "--root"];
  const args = [
    "--literal-pathspecs",
    "log",
    ...form,
    "--full-history",
    "--ignore-submodules=none",
  ];
  const fields = tips.length && paths.size
    ? await git.fields(
      [...args, "--ignore-missing", "--stdin"],
      [...tips, "--", ...paths, ""].join("\n"),
    )
      .catch(harmless("a partial clone may lack old trees, and then the change waits for review"))
    : [];
  const changes = parseChanges(fields?.map((it) => `${it}\0`).join("") ?? "");
  return { tips: tips.join(), paths, versions: new Set(changes.map(versionOf)) };
}

/** `git submodule update` checks out what a gitlink names, so the submodule must have let that in. */
export async function isInSubmodule(host: HostRepository, change: Change): Promise<boolean> {
  const { path, after } = change;
  if (!after || modeOf(after) !== GITLINK) return false;
  const place = join(host.repository.worktree, toText(path));
  const found = submodulesOf(host.repository).find(({ worktree }) => worktree === place);
  const module = found && await HostRepository.open(found).catch(harmless("the change waits"));
  if (!module) return false;
  const tip = await module.git.resolve("HEAD");
  return await module.reaches(oidOf(after), tip ? [tip] : []);
}
