/** What a pass has to report. */

import type { Bytes } from "../../../../lib/bytes.ts";
import type { RepositoryState } from "../../../git/repository_state.ts";
import type { Held } from "./baseline.ts";

export interface RefConflict {
  ref: Bytes;
  host: string;
  inner: string;
  /** The ref on the host that has the agent's tip. */
  pin: string;
}

export interface PassResult {
  conflicts: RefConflict[];
  /** Why something stays on its side for now. The commits are on the host all the same. */
  waiting: string[];
  /** What the host does not have at all. */
  refused: string[];
  kept: string[];
  held?: Held;
  /** A merge or the like that is under way inside. Only the sandbox knows how far it has come. */
  operation?: string;
  /** Files that a change of commit inside could not change. */
  stuck: string[];
  /** The sandbox's submodules, by their git folders. */
  modules: Bytes[];
  /** The sandbox's linked worktrees, if they were read. */
  worktrees?: RepositoryState["worktrees"];
  /** Each is said once. */
  notices?: string[];
  /** Whether the agent's commits were laid on the user's, and have yet to cross. */
  hasJoined?: boolean;
  /** Whether a git folder was just filled, and lacks what only a pass gives it. */
  isHalfSeeded?: boolean;
  /** Whether another pass is needed, as when a side moved during this one. */
  isUnsettled: boolean;
  /** Whether one is needed in a while, though neither git folder changes. */
  needsRetry?: boolean;
  /** Whether a git command holds the index of either side. */
  isLocked?: boolean;
}

export const NOTHING: PassResult = {
  conflicts: [],
  waiting: [],
  refused: [],
  kept: [],
  stuck: [],
  modules: [],
  isUnsettled: false,
};
