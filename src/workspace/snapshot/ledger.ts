/** What is stored about one snapshot: where its commits go, and how far they have come. */

import { join } from "../../../lib/path.ts";
import { readStored, type StoredFormat, writeStored } from "../../../lib/stored.ts";
import type { Identity } from "./identity.ts";

/** A promotion that has begun. After a crash it tells what to finish or to take back. */
export interface Journal {
  from?: string;
  to: string;
  /** The inner commit that `to` stands for. */
  inner: string;
  commits: number;
  /** The index that is being prepared, if the working tree moves too. */
  index?: string;
}

export interface Entries {
  /** The user's branch that commits are appended to. */
  branch: string;
  /** Made for the sandbox by `--branch`, and so moved without being checked out. */
  isOwnBranch: boolean;
  /** Whether the branch has yet to get its first commit. Otherwise a missing branch was deleted. */
  isUnborn: boolean;
  identity: Identity;
  objectFormat: string;
  /** The snapshot's first commit. */
  seed: string;
  /** The inner commit whose tree the user has. */
  promoted: string;
  /** The commits made by `sync --from-host` that the agent has yet to merge, oldest first. */
  offers: string[];
  /** The inner commits that `review` last showed and that `accept` let through. */
  reviewed?: string;
  accepted?: string;
  journal?: Journal;
  last?: { at: string; commit: string; commits: number };
  /** The state that the log last told of. */
  logged?: string;
}

/** The way out when what we store about a snapshot is damaged. The workspace itself is sound. */
export const RESCUE = "Save the work with `sandbox run git add --all`, " +
  "`sandbox run git commit --allow-empty -m Unfinished` and " +
  "`sandbox run git bundle create - --all > work.bundle`, then run `sandbox down --discard-pending`.";

const FORMAT: StoredFormat = {
  version: 1,
  required: ["branch", "identity", "seed", "promoted", "offers"],
  remedy: RESCUE,
};

export class Ledger {
  constructor(readonly folder: string, readonly entries: Entries) {}

  static read(folder: string): Ledger | undefined {
    const entries = readStored<Entries>(join(folder, "promotion.json"), FORMAT);
    return entries && new Ledger(folder, entries);
  }

  update(changes: Partial<Entries>): void {
    writeStored(join(this.folder, "promotion.json"), FORMAT, { ...this.entries, ...changes });
    Object.assign(this.entries, changes);
  }
}
