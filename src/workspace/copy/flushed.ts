/** A flush: the request to bring both sides in step, and its answer. */

import type { Side } from "./end.ts";
import type { Conflict } from "./conflict.ts";

export interface Flush {
  /** Conflicts, by their paths on the host, to be settled for one side. */
  resolve?: { paths: string[]; winner: Side };
}

/** Each is a line for people. */
export interface GitStatus {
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
