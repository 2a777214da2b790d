/** Decides which entries of the index cross. */

import { type Bytes, toByteString, toText } from "../../../../lib/bytes.ts";
import { ifReadable, lstat } from "../../../../lib/files.ts";
import { type Change, GITLINK, modeOf, parseChanges } from "../../../../lib/git.ts";
import { join, relative } from "node:path";
import { repositoryAt, submodulesOf } from "../../../git/layout.ts";
import type { HostRepository } from "../../../git/host_repository.ts";
import { isSameJson } from "../../../../lib/json.ts";
import type { SideName } from "./merge.ts";
import { checkTypes } from "../../../git/quarantine.ts";
import { blobsOf, compose } from "../../../git/changes.ts";
import { overlookedIn, type Pair } from "./pair.ts";
import type { Index } from "../../../git/repository_state.ts";
import { harmless } from "../../../../lib/errors.ts";

export interface Staging {
  host: Change[];
  inner: Change[];
  /** Gitlinks that stay inside. */
  withheld: Bytes[];
}

const byPath = (changes: readonly Change[]): Map<Bytes, Change> =>
  new Map(changes.map((it) => [it.path, it]));

/** What each side lacks of the other's changes. Where both changed a path, `winner` has its way. */
function mergeIndexes(
  onHost: readonly Change[],
  inside: readonly Change[],
  winner: SideName,
): { host: Change[]; inner: Change[] } {
  const lacking = (own: Map<Bytes, Change>, others: readonly Change[], yields: boolean) =>
    others.flatMap((change) => {
      const rival = own.get(change.path);
      if (!rival) return [change];
      return yields && rival.after !== change.after ? [{ ...change, before: rival.after }] : [];
    });
  return {
    host: lacking(byPath(onHost), inside, winner === "inner"),
    inner: lacking(byPath(inside), onHost, winner === "host"),
  };
}

/** From one index to another. */
async function changes({ git }: HostRepository, from: Index, to: Index): Promise<Change[]> {
  const form = ["-r", "-z", "--no-renames", "--ignore-submodules=none"];
  const args = ["diff-tree", ...form, from.commit, to.commit];
  const listing = from.commit === to.commit ? "" : toByteString((await git.run(args)).bytes);
  const undone = from.staged.map(({ path, before, after }) => ({
    path,
    before: after,
    after: before,
  }));
  return compose([undone, parseChanges(listing), to.staged]);
}

/**
 * `git status` opens the repository at each gitlink, and runs what its config names. So a new one
 * crosses only where that is a repository in the host's own git folder, and must stay so.
 */
async function unsafeGitlinks(
  pair: Pair,
  host: HostRepository,
  outward: readonly Change[],
): Promise<Bytes[]> {
  const paths = outward.filter(({ after }) => after && modeOf(after) === GITLINK).map(({ path }) =>
    path
  );
  if (!paths.length) return [];
  const safe = new Set(
    (await host.git.fields(["ls-files", "-z", "--stage"])).filter((row) => row.startsWith(GITLINK))
      .map((row) => row.slice(row.indexOf("\t") + 1)),
  );
  for (const { worktree, gitDir } of submodulesOf(host.repository)) {
    const path = toByteString(relative(host.repository.worktree, worktree));
    if (safe.has(path) || !paths.includes(path) || !await pair.fixPointer?.(worktree)) continue;
    if (lstat(join(worktree, ".git"))?.isFile && repositoryAt(worktree).gitDir === gitDir) {
      safe.add(path);
    }
  }
  return paths.filter((path) => !safe.has(path));
}

/** Nothing if what they agreed on can no longer be read, as after the host's `gc`. */
export async function planStaging(
  pair: Pair,
  host: HostRepository,
  [agreed, outside, inside]: [Index, Index, Index],
  winner: SideName,
): Promise<Staging | undefined> {
  if (isSameJson(outside, inside)) return { host: [], inner: [], withheld: [] };
  const both = await Promise.all([changes(host, agreed, outside), changes(host, agreed, inside)])
    .catch(harmless("the host's index then replaces the sandbox's"));
  if (!both) return undefined;
  const merged = mergeIndexes(...both, winner);
  const odd = merged.host.find(({ after }) =>
    after && !/^(100644|100755|120000|160000) /.test(after)
  );
  if (odd) throw new Error(`the index has ${toText(odd.path)} with an unknown mode`);
  await checkTypes(
    host.git,
    new Map(blobsOf(merged.host).map((it) => [it, "blob"])),
    host.isPartial,
  );
  const withheld = await unsafeGitlinks(pair, host, merged.host);
  return { ...merged, host: merged.host.filter(({ path }) => !withheld.includes(path)), withheld };
}

/** Of these, the paths that git must not miss in the working tree. `inside` is given for the sandbox's. */
export function absentOn(host: HostRepository, all: readonly Change[], inside?: Pair): Bytes[] {
  const isSparse = (path: Bytes) =>
    host.isSparse && !ifReadable(() => lstat(join(host.repository.worktree, toText(path))));
  const overlooked = new Set(inside && overlookedIn(inside));
  return all.filter(({ after }) => after).map(({ path }) => path)
    .filter((path) => isSparse(path) || inside?.isLeftOut?.(path) || overlooked.has(path));
}
