/** A project's approvals on disk, outside the project. */

import { join } from "node:path";
import { DamagedFile, readStored, type StoredFormat, writeStored } from "../../../lib/stored.ts";
import type { Host } from "../../host/user.ts";
import type { FormatName } from "../tables/names.ts";
import { type ProjectIdentity, relocated } from "../project/index.ts";
import type { Protections } from "./protections.ts";

export interface Approvals {
  /** Where the project was when the paths in these were written. */
  project: string;
  requests: string[];
  /** Those of an image's MCP servers, which only a running sandbox shows. */
  imageRequests: string[];
  /** The format that was last in force. */
  format?: FormatName;
  /**
   * What the project's config last protected, by `--container` flag. Taking a protection out of a
   * config leaves no request behind, so only this memory can show it.
   */
  floors: Record<string, Protections>;
}

const FORMAT: StoredFormat = {
  version: 1,
  required: ["project", "requests", "imageRequests", "floors"],
  remedy: "Run `sandbox trust` to approve the config again.",
};

const pathOf = (host: Host, key: string): string => join(host.stateDir, "trust", `${key}.json`);

/** What was approved for a path in the project holds for that path wherever the project is now. */
export function readApprovals(
  host: Host,
  { key, root }: ProjectIdentity,
  repair: boolean,
): Approvals | undefined {
  try {
    const stored = readStored<Approvals>(pathOf(host, key), FORMAT);
    return stored && stored.project !== root ? relocated(stored, stored.project, root) : stored;
  } catch (error) {
    if (!repair || !(error instanceof DamagedFile)) throw error;
  }
}

export function writeApprovals(host: Host, { key }: ProjectIdentity, approvals: Approvals): void {
  writeStored(pathOf(host, key), FORMAT, approvals);
}
