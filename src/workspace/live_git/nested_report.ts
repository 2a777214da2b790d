/** What a flush says of the nested repositories that have no pass: those that have gone, or are read-only. */

import { join } from "node:path";
import { list, lstat, remove } from "../../../lib/files.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import { InnerRepository } from "../../git/inner_repository.ts";
import type { Runner } from "../../inside/runner.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { Flushed } from "../copy/flushed.ts";
import {
  dotGitOf,
  type Listed,
  MAX_OWN_FOLDERS,
  readRepositories,
} from "../covers/store/repositories.ts";
import { infoOf } from "../covers/store/stamps.ts";
import { readBaseline } from "./exchange/baseline.ts";
import ownTips from "./own_tips.sh" with { type: "text" };
import { nestedKey } from "./plan.ts";
import { NESTED_FOLDERS } from "./slices.ts";

const EMPTY = 'cd "$GIT_DIR" 2>/dev/null || exit 0; rm -rf ./* ./.[!.]* || :';

/** Whether the agent has a tip that the user's repository never had. What it had, the user has deleted. */
async function holdsWork(
  { slot }: Sandbox,
  gone: Listed,
  inner: InnerRepository,
): Promise<boolean> {
  for (
    const [, tip, module] of (await inner.ask(ownTips, [])).stdout.matchAll(/^(\w+) \/?(.*)$/gm)
  ) {
    const baseline = readBaseline({ folder: slot.path(`git/${await nestedKey(gone, module!)}`) });
    if (!baseline?.items.some(([, value]) => value === tip)) return true;
  }
  return false;
}

function readOnlyNews({ slot, record }: Sandbox, listed: readonly Listed[]): string[] {
  const names = listed.filter((it) => it.cover === "read-only" && infoOf(dotGitOf(it))?.isDirectory)
    .map(({ worktree }) => fromFolder(record.project, worktree));
  const told = slot.path("told-of-read-only-git");
  if (!names.length || lstat(told)) return [];
  Deno.writeTextFileSync(told, "");
  return [
    `the agent cannot commit in ${some(names, 3)}: only ${MAX_OWN_FOLDERS} nested ` +
    "repositories of your own get a git folder inside. To work in one, run sandbox there.",
  ];
}

/** A git folder whose repository has gone is emptied, unless it holds work. `release` is called before. */
export async function withNested(
  flushed: Flushed,
  sandbox: Sandbox,
  runner: Runner,
  release?: (id: string) => Promise<void>,
): Promise<Flushed> {
  const { slot, record: { project } } = sandbox;
  const listed = readRepositories(sandbox);
  for (const gone of listed.filter(({ id, isGone }) => isGone && lstat(slot.path(`git/${id}`)))) {
    const folder = join(NESTED_FOLDERS, gone.id);
    const inner = new InnerRepository(runner, "/", folder);
    await release?.(gone.id);
    // Whatever the agent has done to that folder must not hold up every command.
    if (await holdsWork(sandbox, gone, inner).catch(() => true)) {
      flushed.git?.refused.push(
        `commits of ${fromFolder(project, gone.worktree)}, whose repository is no longer here ` +
          `(they are in ${folder} inside; empty that to give them up)`,
      );
      continue;
    }
    await inner.run(EMPTY);
    for (const name of list(slot.path("git"))) {
      if (name.startsWith(gone.id)) remove(slot.path(`git/${name}`));
    }
  }
  flushed.git?.news.push(...readOnlyNews(sandbox, listed));
  return flushed;
}
