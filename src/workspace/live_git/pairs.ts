/** Joins the user's repositories to the git folders that a sandbox has for them. */

import { type Bytes, toByteString, toText } from "../../../lib/bytes.ts";
import { isWithin, lstat, smallText } from "../../../lib/files.ts";
import { join, relative } from "node:path";
import { birthOf } from "../../config/project/folder_mark.ts";
import type { Pair } from "./exchange/pair.ts";
import { insidePath } from "../../git/mounted_repositories.ts";
import { MADE_INSIDE, type Repository } from "../../git/layout.ts";
import { Filter } from "../paths/filter.ts";
import { endpointsOf, routesFor } from "../../git/remote_endpoints.ts";
import type { Runner } from "../../inside/runner.ts";
import { maxTransfer } from "../../git/quarantine.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { keyOf, lenderOf } from "./plan.ts";
import {
  borrowedBy,
  checkedOutIn,
  type GitFolder,
  innerOfFolder,
  isLinkedIn,
  isProjectFolder,
  pinOwner,
} from "./git_folders.ts";
import { leaveCommits } from "./left_commits.ts";
import { loneCoversIn, protectedPathsIn, secretsIn } from "./protected_paths.ts";
import { ROUTES_REMOTES } from "./slices.ts";
import { GUARDS } from "../covers/slices.ts";
import { MIRRORS } from "../copy/slices.ts";
import { authorsFile } from "./authors.ts";
import { signCommit, usersSettings, writableBy } from "../signing/sign.ts";
import { HostRepository } from "../../git/host_repository.ts";
import { lines } from "../../../lib/text.ts";
import { GIT_SIGN } from "../signing/slices.ts";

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
  const isLinked = isLinkedIn(gitFolder, repository);
  const key = await keyOf(gitFolder, isLinked ? gitFolder : repository);
  const isTrusted = gitFolder.kind !== "late" || !!gitFolder.nested?.isTrusted;
  const sign = (host: HostRepository, unsigned: Bytes) => {
    const settings = usersSettings(
      host.settings,
      writableBy(sandbox),
      isTrusted ? common : undefined,
    );
    const names = lines(smallText(authorsFile(slot)));
    return signCommit({ sandbox, git: host.git, settings, names }, unsigned);
  };
  const headOf = ({ gitDir }: Repository) =>
    toByteString(smallText(join(gitDir, "HEAD")).slice("ref: ".length).trim());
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
  const isModule = repository.gitDir !== gitDir && !isLinked;
  const prefix = isModule || isLinked || gitFolder.isEmbedded ? undefined : mount.prefix;
  const hides = worktree !== repository.gitDir && (!!prefix || exclude.length > 0);
  return {
    repository,
    inner: innerOfFolder(runner, gitFolder, repository),
    linked: isLinked ? { folder: slot.path(`git/${key}`) } : undefined,
    othersBranches: repository.gitDir === gitDir ? checkedOutIn(gitFolder).map(headOf) : [],
    isTrusted,
    sign: sandbox.read(GIT_SIGN) && sign,
    insideWorktree: isModule && worktree !== repository.gitDir
      ? insidePath(mount, worktree)
      : undefined,
    lender: lends("objects") ? lenderOf(key) : undefined,
    lendsLfs: lends("lfs/objects"),
    folder: slot.path(`git/${await keyOf(gitFolder, repository)}`),
    id: await pinOwner(sandbox, gitFolder, repository),
    maxBytes: maxTransfer(record.promotion),
    prefix,
    seesOtherOwners: record.engine.remote || record.account.uid !== slot.host.uid,
    routes: sandbox.read(ROUTES_REMOTES) && !isModule && isProjectFolder(sandbox, gitFolder)
      ? (settings) => routesFor(endpointsOf(settings))
      : undefined,
    isLeftOut: hides ? isLeftOut : undefined,
    secrets: secretsIn(sandbox, worktree),
    isAgents: gitFolder.kind === "late" && !gitFolder.nested && !isLinked &&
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
