/** What is stored about one snapshot: where its commits go, and how far they have come. */

import { join } from "node:path";
import { readStored, type StoredFormat, writeStored } from "../../../lib/stored.ts";
import * as v from "valibot";
import { IDENTITY } from "./identity.ts";

const text = v.string();
const optionalText = v.optional(text);

/** A promotion that has begun. After a crash it tells what to finish or to take back. */
const JOURNAL = v.object({
  from: optionalText,
  to: text,
  /** The inner commit that `to` stands for. */
  inner: text,
  commits: v.number(),
  /** The index that is being prepared, if the working tree moves too. */
  index: optionalText,
});

/** How far one branch of the agent's has come. */
const PROGRESS = v.object({
  /** The user's branch that commits are appended to. */
  branch: text,
  /** Made for the sandbox by `--branch`, and so moved without being checked out. */
  isOwnBranch: v.boolean(),
  /** Whether the branch has yet to get its first commit. Otherwise a missing branch was deleted. */
  isUnborn: v.boolean(),
  /** The commit that such a branch starts from, if any. */
  start: optionalText,
  /** The inner commit whose tree the user has. */
  promoted: text,
  /** The commits made by `sync --from-host` that the agent has yet to merge, oldest first. */
  offers: v.array(text),
  /** The inner commits that `review` last showed and that `accept` let through. */
  reviewed: optionalText,
  accepted: optionalText,
  journal: v.optional(JOURNAL),
  last: v.optional(v.object({ at: text, commit: text, commits: v.number() })),
  /** The state that the log last told of. */
  logged: optionalText,
});

/** Main's progress, and what holds for the whole snapshot. */
const ENTRIES = v.object({
  ...PROGRESS.entries,
  identity: IDENTITY,
  objectFormat: text,
  /** The snapshot's first commit. */
  seed: text,
  /** The user's commit that it was taken of, or null if there was none. Older ledgers lack this. */
  seedOf: v.nullish(text),
  /** The branches that `sync --all` has taken up, each by its name inside. */
  others: v.optional(v.array(v.object({ ...PROGRESS.entries, source: text }))),
});

export type Journal = v.InferOutput<typeof JOURNAL>;
type Progress = v.InferOutput<typeof PROGRESS>;
export type Entries = v.InferOutput<typeof ENTRIES>;

export const BRANCH_PREFIX = "sandbox/";

/** The way out when what we store about a snapshot is damaged. The workspace itself is sound. */
export const RESCUE = "`sandbox down --save work.tar` keeps the workspace as an archive.";

const FORMAT: StoredFormat<Entries> = { version: 1, shape: ENTRIES, remedy: RESCUE };

export class Ledger {
  /** `source` is the agent's branch that this tells of. */
  constructor(readonly folder: string, readonly entries: Entries, readonly source = "main") {}

  static read(folder: string): Ledger | undefined {
    const entries = readStored(join(folder, "promotion.json"), FORMAT);
    return entries && new Ledger(folder, entries);
  }

  update(changes: Partial<Entries>): void {
    writeStored(join(this.folder, "promotion.json"), FORMAT, { ...this.entries, ...changes });
    Object.assign(this.entries, changes);
  }

  get others(): Ledger[] {
    return (this.entries.others ?? []).map((it) => new BranchLedger(this, it));
  }

  /** The inner commits that have gone to the user or come from them. */
  get delivered(): string[] {
    const { promoted, offers, others = [] } = this.entries;
    return [promoted, ...offers, ...others.map((it) => it.promoted)];
  }

  /** What the user has reviewed of that branch stays reviewed. */
  beginOther(source: string, fork: Pick<Progress, "promoted" | "start">): Ledger {
    const { reviewed, accepted } = this.entries.others?.find((it) => it.source === source) ?? {};
    const fresh = { branch: BRANCH_PREFIX + source, isOwnBranch: true, isUnborn: true, offers: [] };
    const ledger = new BranchLedger(this, { source, ...fresh, ...fork, reviewed, accepted });
    ledger.update({});
    return ledger;
  }
}

/** Another branch's part of the ledger, in the shape of the whole, so that it is promoted alike. */
class BranchLedger extends Ledger {
  constructor(readonly main: Ledger, private progress: Progress & { source: string }) {
    const { identity, objectFormat, seed } = main.entries;
    super(main.folder, { identity, objectFormat, seed, ...progress }, progress.source);
  }

  override update(changes: Partial<Entries>): void {
    const progress = { ...this.progress, ...changes };
    const rest = (this.main.entries.others ?? []).filter(({ source }) => source !== this.source);
    this.main.update({ others: [...rest, progress] });
    this.progress = progress;
    Object.assign(this.entries, changes);
  }

  override get delivered(): string[] {
    return this.main.delivered;
  }
}
