/** Joins the user's repositories to the git folders that a sandbox has for them. */

import { type Bytes, toText } from "../../../lib/bytes.ts";
import { isWithin, lstat } from "../../../lib/files.ts";
import { join, relative } from "node:path";
import { birthOf } from "../../config/project/folder_mark.ts";
import type { Pair } from "./exchange/pair.ts";
import { insidePath } from "../../git/mounted_repositories.ts";
import { InnerRepository } from "../../git/inner_repository.ts";
import { MADE_INSIDE, type Repository } from "../../git/layout.ts";
import { Filter } from "../paths/filter.ts";
import { endpointsOf, routesFor } from "../../git/remote_endpoints.ts";
import type { Runner } from "../../inside/runner.ts";
import { maxTransfer } from "../../git/quarantine.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { keyOf, lenderOf } from "./plan.ts";
import { borrowedBy, folderOf, type GitFolder, isProjectFolder, pinOwner } from "./git_folders.ts";
import { leaveCommits } from "./left_commits.ts";
import { loneCoversIn, protectedPathsIn, secretsIn } from "./protected_paths.ts";
import { ROUTES_REMOTES } from "./slices.ts";
import { GUARDS } from "../covers/slices.ts";
import { MIRRORS } from "../copy/slices.ts";

/** `repository` is the git folder's own, or one of its submodules. `look` brings the covers up to date. */
export async function pairOf(
  sandbox: Sandbox,
  gitFolder: GitFolder,
  repository: Repository,
  runner: Runner,
  look: () => Promise<void>,
): Promise<Pair> {
  const { record, slot } = sandbox;
  const { mount, gitDir } = gitFolder;
  const { worktree, common } = repository;
  const key = await keyOf(gitFolder, repository);
  // A folder that is younger than the container is not the one that was mounted.
  const lends = (name: string) =>
    borrowedBy(gitFolder).some(({ source }) => source === join(common, name)) ||
    record.binds.some(({ source, target }) =>
        source === join(common, name) && target === join(lenderOf(key), name)
      ) &&
      birthOf(lstat(join(common, name))) <= Date.parse(record.createdAt);
  const exclude = sandbox.read(MIRRORS).find(({ target }) => target === mount.target)?.exclude ??
    [];
  const guardedPaths = sandbox.read(GUARDS).paths;
  const filter = new Filter({ exclude, covered: [] });
  const onHost = (path: Bytes) => join(worktree, toText(path));
  const isLeftOut = (path: Bytes) =>
    !isWithin(onHost(path), mount.source) ||
    exclude.length > 0 && filter.excludes(relative(mount.source, onHost(path)) || "?", false);
  const isModule = repository.gitDir !== gitDir;
  const prefix = isModule || gitFolder.isEmbedded ? undefined : mount.prefix;
  const hides = worktree !== repository.gitDir && (!!prefix || exclude.length > 0);
  return {
    repository,
    inner: new InnerRepository(
      runner,
      insidePath(mount, worktree),
      folderOf(gitFolder, repository),
    ),
    insideWorktree: isModule && worktree !== repository.gitDir
      ? insidePath(mount, worktree)
      : undefined,
    lender: lends("objects") ? lenderOf(key) : undefined,
    lendsLfs: lends("lfs/objects"),
    folder: slot.path(`git/${key}`),
    id: await pinOwner(sandbox, gitFolder),
    maxBytes: maxTransfer(record.promotion),
    prefix,
    seesOtherOwners: record.engine.remote || record.account.uid !== slot.host.uid,
    routes: sandbox.read(ROUTES_REMOTES) && !isModule && isProjectFolder(sandbox, gitFolder)
      ? (settings) => routesFor(endpointsOf(settings))
      : undefined,
    isLeftOut: hides ? isLeftOut : undefined,
    secrets: secretsIn(sandbox, worktree),
    isAgents: gitFolder.kind === "late" && !gitFolder.nested &&
      !!lstat(join(repository.gitDir, MADE_INSIDE)),
    look,
    protectedPaths: () => protectedPathsIn(sandbox, worktree, isModule),
    leave: (held) => leaveCommits(slot, repository, held),
    loneCovers: () => mount.copy ? new Map() : loneCoversIn(sandbox, worktree),
    isFixed: (path) =>
      hides && isLeftOut(path) ||
      guardedPaths.some((it) => isWithin(onHost(path), it)),
    memory: { refused: new Map() },
  };
}
