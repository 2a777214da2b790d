/** A project's approvals on disk, outside the project. */

import * as v from "valibot";
import { join } from "node:path";
import { DamagedFile, readStored, type StoredFormat, writeStored } from "../../../lib/stored.ts";
import type { Host } from "../../host/user.ts";
import { FOREIGN_FORMATS } from "../tables/names.ts";
import { type ProjectIdentity, relocated } from "../project/index.ts";
import { PROTECTIONS } from "./protections.ts";

const APPROVALS = v.object({
  /** Where the project was when the paths in these were written. */
  project: v.string(),
  requests: v.array(v.string()),
  /** Those of an image's MCP servers, which only a running sandbox shows. */
  imageRequests: v.array(v.string()),
  /** The format that was last in force. */
  format: v.optional(v.picklist(["sandbox", ...FOREIGN_FORMATS])),
  /**
   * What the project's config last protected, by `--container` flag. Taking a protection out of a
   * config leaves no request behind, so only this memory can show it.
   */
  floors: v.record(v.string(), PROTECTIONS),
});
export type Approvals = v.InferOutput<typeof APPROVALS>;

const FORMAT: StoredFormat<Approvals> = {
  version: 1,
  shape: APPROVALS,
  remedy: "Run `sandbox trust` to approve the config again.",
};

const pathOf = (host: Host, key: string): string => join(host.stateDir, "trust", `${key}.json`);

/** What was approved for a path in the project holds for that path wherever the project is now. */
export function readApprovals(
  host: Host,
  { key, root, origin }: ProjectIdentity,
  repair: boolean,
): Approvals | undefined {
  if (origin) {
    // A worktree's config names files in both places.
    const theirs = readApprovals(host, origin, repair);
    const moved = relocated(theirs, origin.root, root);
    return moved && { ...moved, requests: [...new Set([...moved.requests, ...theirs!.requests])] };
  }
  try {
    const stored = readStored(pathOf(host, key), FORMAT);
    return stored && stored.project !== root ? relocated(stored, stored.project, root) : stored;
  } catch (error) {
    if (!repair || !(error instanceof DamagedFile)) throw error;
  }
}

export function writeApprovals(
  host: Host,
  { key, root, origin }: ProjectIdentity,
  approvals: Approvals,
): void {
  if (!origin) return writeStored(pathOf(host, key), FORMAT, approvals);
  const moved = relocated(approvals, root, origin.root);
  writeApprovals(host, origin, { ...moved, requests: [...new Set(moved.requests)] });
}
