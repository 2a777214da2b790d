/** What the covers know of the paths in one of the user's repositories. */

import { dirname, join, relative } from "node:path";
import { type Bytes, toByteString, toText } from "../../../lib/bytes.ts";
import { isWithin } from "../../../lib/files.ts";
import { repositoryOf } from "../../git/layout.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { classifierOf, hiddenPaths } from "../covers/kinds.ts";
import { isMounted } from "../covers/mounts.ts";
import { readIndex } from "../covers/search/git_index.ts";
import { fileStamp, settled } from "../covers/store/stamps.ts";
import { readContents } from "../covers/store/pinned.ts";
import { coverAt, coversOf, readState, stateFile } from "../covers/store/state.ts";
import type { Classify } from "../paths/classify.ts";
import { acceptedFile, comesFrom, notAccepted } from "./accepted.ts";
import type { Pair, ProtectedPaths } from "./exchange/pair.ts";

export function secretsIn(sandbox: Sandbox, worktree: string): Bytes[] {
  return hiddenPaths(sandbox).filter((path) => isWithin(path, worktree))
    .map((path) => toByteString(relative(worktree, path))).sort();
}

export function loneCoversIn({ slot }: Sandbox, worktree: string): ReturnType<Pair["loneCovers"]> {
  const covers = readState(slot)?.covers ?? [];
  return new Map(
    covers.filter((it) => it.kind === "host-run" && it.form === "file" && isMounted(it))
      .map((it) => [toByteString(relative(worktree, it.path)), { isChanged: !!it.changes }]),
  );
}

/** The project may be a subfolder of the repository, and its config names paths from there. */
function classifierFor(sandbox: Sandbox, worktree: string): Classify {
  const { project } = sandbox.record;
  const whole = classifierOf(sandbox, worktree);
  if (worktree === project || !isWithin(project, worktree)) return whole;
  const [own, prefix] = [classifierOf(sandbox, project), `${relative(worktree, project)}/`];
  return (path) =>
    path.startsWith(prefix) && path !== prefix ? own(path.slice(prefix.length)) : whole(path);
}

/** The commit that the user's index has for a submodule. */
async function recordedFor(worktree: string): Promise<string[]> {
  const parent = repositoryOf(dirname(worktree));
  const name = parent && relative(parent, worktree);
  return name ? (await readIndex(parent, [name])).blobs.get(name) ?? [] : [];
}

export async function protectedPathsIn(
  sandbox: Sandbox,
  worktree: string,
  isSubmodule: boolean,
): Promise<ProtectedPaths> {
  const state = readState(sandbox.slot);
  const classify = classifierFor(sandbox, worktree);
  // The parts of a bare repository have covers, though no name or setting says so.
  const unnamed = (state ? coversOf(state, "host-run") : [])
    .filter(({ path }) => isWithin(path, worktree))
    .filter(({ path, form }) =>
      classify(join(relative(worktree, path), form === "folder" ? "/" : "")) !== "host-run"
    );
  return {
    secrets: secretsIn(sandbox, worktree),
    async isAgentsOwn(change) {
      const path = join(worktree, toText(change.path));
      return !!change.after && !!state && !!coverAt(state, path)?.mayBeAgents &&
        comesFrom(change, (await readContents(path))?.get(""));
    },
    classify,
    reached: [...state?.reached ?? [], ...unnamed.map(({ path }) => path)]
      .filter((path) => isWithin(path, worktree)),
    commits: isSubmodule ? await recordedFor(worktree) : [],
    notAccepted: (git, changes) => notAccepted(sandbox, worktree, git, changes),
  };
}

/** A pass is due when `secrets` differs from the last one's, and if something waits, when `all` does. */
export interface CoversSeen {
  secrets: string;
  all: string;
}

/** It reads no file unless one has changed since `last`. */
export function coversSeen(sandbox: Sandbox, last?: CoversSeen): CoversSeen {
  const { slot } = sandbox;
  const all = settled([stateFile(slot), acceptedFile(slot)].map((it) => fileStamp(it)).join());
  return all === last?.all ? last : { secrets: hiddenPaths(sandbox).sort().join("\0"), all };
}
