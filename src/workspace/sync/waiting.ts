/** Offers to `review` what waits in the agent's commits and index: one change for each path. */

import { toByteString } from "../../../lib/bytes.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import { HostRepository } from "../../git/host_repository.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { WaitingChange } from "../../sandbox/waiting_change.ts";
import type { GitStatus, Unreviewed } from "../copy/flushed.ts";
import { digestOf } from "../covers/store/contents.ts";
import { readState } from "../covers/store/state.ts";
import { Store } from "../covers/store/store.ts";
import { waitingVersions } from "../covers/users_word.ts";
import { comesFrom, digestOfVersion, rememberAccepted } from "../live_git/accepted.ts";
import { diffOfVersion } from "../live_git/version_diff.ts";
import { flush } from "./flush.ts";
import { pathOf } from "./unreviewed.ts";

/** What waits as a file is shown there, and to accept the file lets its commit through too. */
async function notShownAsFiles(sandbox: Sandbox, all: Unreviewed[]): Promise<Unreviewed[]> {
  if (!all.length || !readState(sandbox.slot)) return all;
  using store = await Store.open(sandbox.slot, sandbox.record.project);
  const files = Map.groupBy(await waitingVersions(store), ({ path }) => path);
  return all.filter((it) => !files.get(pathOf(it))?.some(({ item }) => comesFrom(it, item)));
}

/** A gitlink to a commit that waits in its submodule follows that commit, with no question of its own. */
function withoutFollowers(shown: Unreviewed[], all: Unreviewed[]): Unreviewed[] {
  const worktrees = new Set(all.filter(({ place }) => place).map((it) => it.repository.worktree));
  return shown.filter((it) => !worktrees.has(pathOf(it)));
}

const whereOf = ({ place }: Unreviewed): string => place ? `in ${place}` : "staged";

const wholePath = ({ repository, path }: Unreviewed): string =>
  `${toByteString(repository.worktree)}/${path}`;

export async function waitingInGit(sandbox: Sandbox): Promise<WaitingChange[]> {
  const first = (await flush(sandbox)).git;
  if (!first) return [];
  let latest: GitStatus = first;

  async function discard(versions: Unreviewed[]): Promise<string | undefined> {
    const [version] = versions as [Unreviewed];
    const isWaiting = () => latest.unreviewed.some((it) => wholePath(it) === wholePath(version));
    if (!isWaiting()) return undefined;
    const { kept, unreviewed } = latest;
    const followers = unreviewed.filter((it) => pathOf(it) === version.repository.worktree);
    const request = { discard: [version, ...followers].map(wholePath) };
    latest = (await flush(sandbox, request)).git ?? latest;
    if (isWaiting()) {
      return `It still waits, since ${latest.waiting.join("; ") || "git is at work"}.`;
    }
    const fresh = latest.kept.filter((it) => !kept.includes(it));
    return fresh.length
      ? `The agent's commits are taken back, and kept as ${some(fresh)}. Its other edits stay.`
      : undefined;
  }

  const all = first.unreviewed;
  const shown = withoutFollowers(await notShownAsFiles(sandbox, all), all);
  return [...Map.groupBy(shown, wholePath).values()].map((versions) => {
    const [{ repository }, path] = [versions[0]!, pathOf(versions[0]!)];
    const digests = versions.map((it) => digestOfVersion(repository.worktree, it));
    const places = some([...new Set(versions.map(whereOf))], 3);
    return {
      id: digestOf(digests.toSorted().join()),
      paths: [path],
      title: `${fromFolder(sandbox.record.project, path)} (${places})`,
      async diff() {
        const { git } = await HostRepository.open(repository);
        const diffs = [];
        for (const [at, version] of versions.entries()) {
          if (versions.length > 1) diffs.push(`Version ${at + 1}, ${whereOf(version)}:`);
          diffs.push(await diffOfVersion(git, sandbox.slot.folder, version));
        }
        return diffs.join("\n");
      },
      accept: () => Promise.resolve(rememberAccepted(sandbox.slot, digests)),
      discard: () => discard(versions),
    };
  });
}
