/** What a start is asked to bring about. */

import { isWithin, stat } from "../../lib/files.ts";
import { join } from "node:path";
import { buildId, selfFootprint } from "../../lib/self.ts";
import type { Config } from "../config/model.ts";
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

/** Changes when a mounted folder has been replaced, or there is something new to guard. */
export function basisOf({ files, workspace, mounts }: Config): string {
  const sources = [workspace, ...mounts].map(({ source }) => source);
  return JSON.stringify({
    folders: sources.map(stat).map((found) => found?.isDirectory && found.ino),
    // Another release may know of more to guard.
    build: buildId(),
    guarded: [
      ...files,
      ...selfFootprint().paths.filter((path) => isWithin(path, workspace.source)),
      ...sources.map((source) => join(source, ".git")).filter(stat),
    ],
  });
}
