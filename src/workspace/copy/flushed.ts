/** A flush: the request to bring both sides in step, and its answer. */

import type { Bytes } from "../../../lib/bytes.ts";
import type { Change } from "../../../lib/git.ts";
import type { Repository } from "../../git/layout.ts";
import type { Side } from "./end.ts";
import type { Conflict } from "./conflict.ts";

export interface Flush {
  /** Conflicts, by their paths on the host, to be settled for one side. */
  resolve?: { paths: string[]; winner: Side };
  /** Whole paths at which the commits and index entries that wait for review are dropped. */
  discard?: Bytes[];
}

/** A version of a file that the host may run, in a commit or the index of the agent's. */
export interface Unreviewed extends Change {
  repository: Repository;
  /** Such as "a commit on main". Without it, it is only staged. */
  place?: string;
}

/** Each text is a line for people, but for the ids in `heldTips`. */
export interface GitStatus {
  unreviewed: Unreviewed[];
  /** The tips that wait for those. */
  heldTips: string[];
  /** Why something stays on its side for now. The commits are on the host all the same. */
  waiting: string[];
  /** What the host does not have at all. */
  refused: string[];
  /** The refs on the host that hold what the agent rewound or deleted. */
  kept: string[];
  /** What has happened since the last flush. */
  news: string[];
}

export interface Flushed {
  conflicts: Conflict[];
  /** What never crosses in a filtered copy, and holds no work. */
  apart?: Conflict[];
  git?: GitStatus;
  /** Merges and the like that are under way inside. One in a volume outlasts the container. */
  unfinished?: { what: string; isInVolume: boolean }[];
  error?: string;
  /** The sandbox had stopped, so the command must do the work itself. */
  isLate?: boolean;
}

export const TOO_LATE: Flushed = { conflicts: [], isLate: true };
