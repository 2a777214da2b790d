/** Git's state when the sandbox does not run: by way of containers that have only its volumes. */

import { lstat } from "../../../lib/files.ts";
import { progress, warn } from "../../../lib/report.ts";
import { describeError } from "../../../lib/errors.ts";
import { HostRepository, isRepository } from "../../git/host_repository.ts";
import { unpin } from "./exchange/keeping.ts";
import type { Pair } from "./exchange/pair.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import { layerImage } from "../../inside/layer.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { imageOf } from "../../inside/volumes.ts";
import type { Flush, Flushed } from "../copy/flushed.ts";
import { borrowedBy, gitFoldersOf, innerOfFolder, isInPlace, pinOwner } from "./git_folders.ts";
import { readBaseline } from "./exchange/baseline.ts";
import { forgetLeftCommits, leaveCommits } from "./left_commits.ts";
import { keyOf, lenderOf } from "./plan.ts";
import { Rounds } from "./round.ts";
import { beside, type Runner } from "../../inside/runner.ts";
import { refreshStopped } from "../covers/refresh.ts";
import { readRepositories } from "../covers/store/repositories.ts";
import { withNested } from "./nested_report.ts";
import { readingAhead } from "./reading_ahead.ts";
import { NESTED_VOLUME } from "./slices.ts";

const MAX_TRIES = 3;

export async function carryAlone(
  sandbox: Sandbox,
  request: Flush,
  bringFiles?: Pair["bringFiles"],
): Promise<Flushed> {
  const { engine, slot, record: { account, binds, containers } } = sandbox;
  // The user may have moved one since the sandbox stopped.
  if (readRepositories(sandbox).some((it) => it.cover === "own" && !it.isGone && !isInPlace(it))) {
    await refreshStopped(sandbox);
  }
  const gitFolders = await gitFoldersOf(sandbox);
  const late = gitFolders.filter(({ kind, nested }) => kind === "late" && !nested);
  const keys = [
    ...await Promise.all(late.map((gitFolder) => keyOf(gitFolder))),
    ...sandbox.read(NESTED_VOLUME) ? [] : readRepositories(sandbox).map(({ id }) => id),
  ];
  const needsLayer = keys.some((key) => lstat(slot.path(`git/${key}`))) &&
    (await engine.containers([containers.main])).length > 0;
  await using layer = needsLayer ? await layerImage(engine, containers.main) : undefined;
  const runner = beside(sandbox, "git", {
    root: { ...imageOf(sandbox), ...layer && { image: layer.image } },
    mounts: [...binds, ...gitFolders.flatMap(borrowedBy)].filter(({ isVolume, source, target }) =>
      isVolume || target.startsWith(lenderOf("")) && lstat(source)
    ),
    user: account,
  });
  // Each script costs a container, and in most nested repositories there is nothing to do but read.
  const readers = gitFolders.filter(({ nested }) => nested).flatMap((gitFolder) =>
    Rounds.repositoriesOf(gitFolder).map((it) => (asking: Runner) =>
      innerOfFolder(asking, gitFolder, it).read()
    )
  );
  const ahead = await readingAhead(runner, readers);
  const rounds = new Rounds(() => ahead, bringFiles);
  for (const gitFolder of gitFolders) {
    // The main worktree's pass may add a worktree.
    for (let at = 0, repository; (repository = Rounds.repositoriesOf(gitFolder)[at]); at++) {
      if (request.resolve) await rounds.pass(sandbox, gitFolder, repository);
      for (let tries = 0; tries < MAX_TRIES; tries++) {
        await rounds.pass(sandbox, gitFolder, repository, request);
        if (!rounds.last.get(repository.gitDir)?.result.isUnsettled) break;
      }
    }
  }
  return await withNested(rounds.report(sandbox, gitFolders), sandbox, runner);
}

/** Takes the sandbox's pins out of the user's repositories. What waits for review goes on waiting. */
export async function releaseRepositories(sandbox: Sandbox, purge: boolean): Promise<void> {
  if (purge) forgetLeftCommits(sandbox.slot);
  if (!lstat(sandbox.slot.path("git")) || !await sandbox.hasProject()) return;
  for (const gitFolder of await gitFoldersOf(sandbox)) {
    for (const repository of Rounds.repositoriesOf(gitFolder).filter(isRepository)) {
      const where = fromFolder(sandbox.record.project, repository.gitDir);
      try {
        const host = await HostRepository.open(repository);
        const kept = await unpin(host, await pinOwner(sandbox, gitFolder, repository));
        const folder = sandbox.slot.path(`git/${await keyOf(gitFolder, repository)}`);
        const held = readBaseline({ folder })?.held;
        if (held?.moves.length && !purge) {
          leaveCommits(sandbox.slot, repository, held);
          progress(
            `Commits of the agent's still wait. \`${sandbox.command("review")}\` shows them.`,
          );
        } else if (kept.length) {
          warn(`${where} keeps commits of the agent's that no branch has: ${some(kept)}`);
        }
      } catch (error) {
        warn(`${where} may still have refs under refs/sandbox/: ${describeError(error)}`);
      }
    }
  }
}
