/** One of the user's repositories, and the sandbox's own that stands in its place. */

import type { Bytes } from "../../../../lib/bytes.ts";
import type { Change, Git } from "../../../../lib/git.ts";
import type { ConfigValues, Setting } from "../../../git/config.ts";
import type { Repository } from "../../../git/layout.ts";
import type { InnerRepository } from "../../../git/inner_repository.ts";
import type { Classify } from "../../paths/classify.ts";
import type { Held } from "./baseline.ts";
import type { HistorySearch } from "./users_versions.ts";
import { HostRepository } from "../../../git/host_repository.ts";

/** What the gate must know of a working tree. Paths are from its top. */
export interface ProtectedPaths {
  secrets: Bytes[];
  /** Whether the change gives a secret the bytes that it has, and the agent may have put them there. */
  isAgentsOwn(change: Change): Promise<boolean>;
  classify: Classify;
  /** By their whole paths, what the host may run though its name does not say so. */
  reached: string[];
  /** Those that are the user's though no ref has them, as the one that is recorded for a submodule. */
  commits: string[];
  /** Leaves out the versions that the user has let through, or has written. */
  notAccepted(git: Git, changes: readonly Change[]): Promise<Change[]>;
}

export interface Pair {
  repository: Repository;
  inner: InnerRepository;
  /** Set for a submodule, whose git folder names its worktree. */
  insideWorktree?: string;
  /** Set for a worktree in the project: the `folder` of the main worktree's pair. */
  linked?: { folder: string };
  /** The branches that such worktrees are on, which their own pairs carry. */
  othersBranches?: readonly Bytes[];
  /** Whether the agent has never been able to write the host's git folder. */
  isTrusted?: boolean;
  /** Set if commits are signed. Throws for one that may not be. */
  sign?(host: HostRepository, unsigned: Bytes): Promise<Bytes>;
  /** The files that need a filter of the user's, such as git-crypt. */
  unfiltered?: readonly Bytes[];
  /** Inside, the folder that shows the host's `objects`. Without it they are sent. */
  lender?: string;
  /** Whether that folder shows the host's LFS objects too. */
  lendsLfs?: boolean;
  /** Where what they last agreed on is kept. */
  folder: string;
  /** The sandbox's id, which names its refs on the host. */
  id: string;
  maxBytes: number;
  /** Set if only this subfolder is in the sandbox. */
  prefix?: string;
  /** Whether files have other owners or inodes inside than the host's index says. */
  seesOtherOwners?: boolean;
  /** Set if there are tracked paths that the sandbox is not shown. */
  isLeftOut?: (path: Bytes) => boolean;
  /** The files for which the sandbox has a stand-in, as they were last found. */
  secrets: readonly Bytes[];
  /** Whether the agent has just made the host's repository. */
  isAgents?: boolean;
  /** Has the covers brought up to date. */
  look(): Promise<void>;
  protectedPaths(): Promise<ProtectedPaths>;
  /** Keeps for review what waited in a git folder that has gone. */
  leave(held: Held): void;
  /** More settings for the sandbox's repository, worked out from the host's. */
  routes?: (settings: readonly Setting[]) => ConfigValues;
  /** Whether a path is read-only inside, or not there at all. */
  isFixed(path: Bytes): boolean;
  /** The host-run files that are mounts inside, each with whether the agent has changed it. */
  loneCovers(): Map<Bytes, { isChanged: boolean }>;
  /** Makes the `.git` file of a submodule's worktree read-only, and says whether it now is. */
  fixPointer?(worktree: string): Promise<boolean>;
  /**
   * Set in a filtered copy. Makes these files of the host's the same on both sides, after a call of
   * `beforeCarrying` if any is not yet. Gives those that it could not.
   */
  bringFiles?(paths: string[] | "all", beforeCarrying: () => Promise<void>): Promise<string[]>;
  /** What saves work from one pass to the next. */
  memory: {
    /** By object, why the host did not take it. */
    refused: Map<string, string>;
    /** Set once no LFS file is left to cross. */
    hasCarriedLfs?: boolean;
    history?: HistorySearch;
    conflicts?: Bytes[];
  };
}

/** The tracked files that git inside must not read. */
export const overlookedIn = (
  { secrets, unfiltered = [] }: Pair,
): Bytes[] => [...secrets, ...unfiltered];
