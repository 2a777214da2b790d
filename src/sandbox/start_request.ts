/** What a start is asked to bring about. */

import type { Resolved } from "../config/resolve/mod.ts";
import type { Slot } from "./sandbox.ts";

export interface StartRequest {
  slot: Slot;
  name?: string;
  resolved: Resolved;
  /** Recreate the container, whether or not anything has changed. */
  rebuild?: boolean;
  /** Also look at the files that a build copies, which is too slow for every `run`. */
  checkImage?: boolean;
  ownerPid?: number;
  /** The agent CLI that is about to be run. */
  tool?: string;
  /** With `--live`, a snapshot makes way once all of its work has come over. */
  leavesSnapshot?: boolean;
  /** Called under the lock, since another terminal may have added an agent meanwhile. */
  catchUp?(): Promise<void>;
  /** It throws unless the user agrees. */
  approveBuild(requests: string[]): Promise<void>;
  /** False to enter the sandbox as it is. It throws if the user agrees to neither. */
  approveRebuild(question: RebuildQuestion): Promise<boolean>;
}

export interface RebuildQuestion {
  changes: string[];
  /** The commands that it would end. */
  running: string[];
  mayEnter: boolean;
}
