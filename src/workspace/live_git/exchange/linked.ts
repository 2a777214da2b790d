/**
 * A worktree in the project has a pair of its own, for its HEAD, its index and the branch that it is
 * on. What was agreed of the refs is kept once, with the main worktree's.
 */

import { type Baseline, folderIdentity, readBaseline, writeBaseline } from "./baseline.ts";
import { blobsOf } from "../../../git/changes.ts";
import { MADE_INSIDE } from "../../../git/layout.ts";
import type { Pair } from "./pair.ts";
import { addWorktree } from "../../../git/worktrees.ts";
import { give } from "./objects.ts";
import { type RepositoryState, TOKEN_FILE } from "../../../git/repository_state.ts";
import { HostRepository } from "../../../git/host_repository.ts";
import { editGitFolder } from "./file_edits.ts";
import { giveIndex, indexToGive } from "./seed.ts";
import { givenBy, settingEdits } from "./safe_settings.ts";
import { randomHex } from "../../../../lib/hash.ts";
import type { Bytes } from "../../../../lib/bytes.ts";
import type { SideName } from "./merge.ts";

/** Tells which keys this pair carries. */
export function ownedBy(
  pair: Pair,
  baseline: Baseline,
  { host, inner }: Record<SideName, RepositoryState>,
): (key: Bytes) => boolean {
  const own = ["HEAD", host.head, inner.head, new Map(baseline.items).get("HEAD")];
  return (key) =>
    pair.linked ? own.includes(key) : own.includes(key) || !pair.othersBranches?.includes(key);
}

const isHead = ([key]: [string, string]): boolean => key === "HEAD";

/** Until the result is disposed, `baseline` has the main worktree's refs. Then that gets them back. */
export function borrowAgreement({ linked }: Pair, baseline: Baseline): Disposable | undefined {
  const main = linked && readBaseline(linked);
  if (!main) return undefined;
  const joined = (
    head: Baseline,
    refs: Baseline,
  ) => [...head.items.filter(isHead), ...refs.items.filter((it) => !isHead(it))];
  baseline.items = joined(baseline, main);
  return {
    [Symbol.dispose]: () => writeBaseline(linked, { ...main, items: joined(main, baseline) }),
  };
}

/** Fills its git folder inside. Its branch follows with the first pass. */
export async function seedLinked(
  pair: Pair,
  host: HostRepository,
  state: RepositoryState,
): Promise<Baseline> {
  const [token, given] = [randomHex(8), givenBy(host, pair)];
  await give(
    pair,
    host,
    [...state.tip ? [state.tip] : [], ...blobsOf(state.index?.staged ?? [])],
    [],
  );
  await giveIndex(pair, host, state);
  await editGitFolder(pair.inner, [
    ...settingEdits(undefined, given),
    ["write", "HEAD", `${state.head.replace(/^refs/, "ref: refs")}\n`],
    ["write", TOKEN_FILE, token],
  ]);
  const mark = folderIdentity(host.repository.gitDir);
  return { token, mark, items: [["HEAD", state.head]], index: indexToGive(state), given };
}

/**
 * For one that the agent has made. The host's starts at the user's own commit, so all that differs
 * from that comes by way of the gate.
 */
export async function adoptLinked(pair: Pair, commit: string): Promise<void> {
  const git = await addWorktree(pair.repository, commit, { [MADE_INSIDE]: "" });
  await git.run(["read-tree", "--no-recurse-submodules", commit]);
  const token = randomHex(8);
  await editGitFolder(pair.inner, [["write", TOKEN_FILE, token]]);
  const mark = folderIdentity(pair.repository.gitDir);
  writeBaseline(pair, { token, mark, items: [["HEAD", commit]], index: { commit, staged: [] } });
}
