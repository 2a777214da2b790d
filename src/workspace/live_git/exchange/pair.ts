/** One of the user's repositories, and the sandbox's own that stands in its place. */

import type { Bytes } from "../../../../lib/bytes.ts";
import type { ConfigValues, Setting } from "../../../git/config.ts";
import type { Repository } from "../../../git/layout.ts";
import type { InnerRepository } from "../../../git/inner_repository.ts";

export interface Pair {
  repository: Repository;
  inner: InnerRepository;
  /** Set for a submodule, whose git folder names its worktree. */
  insideWorktree?: string;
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
  isHidden?: (path: Bytes) => boolean;
  /** More settings for the sandbox's repository, worked out from the host's. */
  routes?: (settings: readonly Setting[]) => ConfigValues;
  /** Whether nothing that the agent does at a path reaches the host's working tree. */
  isFixed(path: Bytes): boolean;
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
  };
}
