/** One snapshot workspace: making it, and taking in what the agent has committed there. */

import { Failure } from "../../../lib/errors.ts";
import { blobsOf } from "../../git/changes.ts";
import { lock } from "../../../lib/lock.ts";
import { appendLog } from "../../../lib/log.ts";
import { join } from "node:path";
import { lines } from "../../../lib/text.ts";
import type { Config } from "../../config/model.ts";
import { type Batch, pendingBatches } from "./history.ts";
import { failedInside, type InnerRepository } from "../../git/inner_repository.ts";
import { Ledger, RESCUE } from "./ledger.ts";
import { leftOut, type PathTest, suspected } from "../paths/snapshot_lists.ts";
import { maxTransfer, revisionList } from "../../git/quarantine.ts";
import { OverLimit } from "../../../lib/process.ts";
import { tipOf } from "./heads.ts";
import { SnapshotQuarantine } from "./quarantine.ts";
import { UserRepository } from "./user_repository.ts";
import type { Sign } from "../../git/commits.ts";

export interface SnapshotSettings {
  /** Our own folder for this snapshot. */
  folder: string;
  /** The user's repository. */
  root: string;
  exclude: readonly string[];
  reveal?: readonly string[];
  /** The config's files and the variables' file, which stay out. */
  privateFiles: readonly string[];
  promotion: Config["promotion"];
  /** Whether `root` is still the project that the snapshot was taken of. */
  hasProject?: () => Promise<boolean>;
  /** Set if the promoted commits are signed. */
  signer?: (repository: UserRepository) => Sign;
}

function tooLarge(maxBytes: number): Failure {
  return new Failure(
    `the waiting commits hold more than the limit of ${maxBytes / 1024 ** 2} MB`,
    "Inside, take the large files out of them, or raise promotion.max-size-mb.",
  );
}

export class Snapshot {
  readonly quarantine: SnapshotQuarantine;
  readonly isLeftOut: PathTest;
  readonly isSuspected: PathTest;
  readonly logPath: string;

  constructor(readonly settings: SnapshotSettings) {
    this.quarantine = new SnapshotQuarantine(settings.folder);
    this.isLeftOut = leftOut(settings.root, settings.exclude, settings.privateFiles);
    this.isSuspected = suspected(settings.reveal);
    this.logPath = join(settings.folder, "promotion.log");
  }

  get maxBytes(): number {
    return maxTransfer(this.settings.promotion);
  }

  log(message: string): void {
    appendLog(this.logPath, message, (this.settings.promotion["log-size-kb"] ?? 512) * 1024);
  }

  async hasProject(): Promise<boolean> {
    return await this.settings.hasProject?.() ?? true;
  }

  /** Another project at the same path must get none of the agent's commits, and give it none. */
  async checkProject(): Promise<void> {
    if (await this.hasProject()) return;
    throw new Failure(`the project is no longer at ${this.settings.root}`, "See `sandbox ls`.");
  }

  async repository(): Promise<UserRepository> {
    await this.checkProject();
    return UserRepository.open(this.settings.root);
  }

  /** One process at a time reads the ledger and acts on it. */
  async withLedger<T>(work: (ledger: Ledger) => Promise<T>): Promise<T> {
    using _ = await lock(join(this.settings.folder, "promotion.lock"));
    const ledger = Ledger.read(this.settings.folder);
    if (!ledger) throw new Failure("the record of this snapshot is gone", RESCUE);
    return await work(ledger);
  }

  /** Brings a commit of the agent's into quarantine. */
  async fetch(
    { delivered, entries: { seed } }: Ledger,
    inner: InnerRepository,
    tip: string,
  ): Promise<void> {
    const { quarantine, maxBytes } = this;
    const fetched = await quarantine.kept("tip");
    if (tip === fetched) return;
    for (const [index, commit] of delivered.entries()) {
      await quarantine.keep(index ? `delivered-${index}` : "promoted", commit);
    }
    await quarantine.tidy();
    const known = [seed, ...delivered, ...fetched ? [fetched] : []];
    const pack = await inner.pack([tip], known, { maxBytes }).catch((error) => {
      if (error instanceof OverLimit) throw tooLarge(maxBytes);
      return failedInside(error);
    });
    await quarantine.admit(pack, tip, maxBytes);
  }

  /** Fetches the ledger's branch, and reads what on it is new. */
  async pending(ledger: Ledger, inner: InnerRepository, told?: string): Promise<Batch[]> {
    const { promoted, offers } = ledger.entries;
    const { quarantine } = this;
    const tip = told ?? await tipOf(inner, ledger.source);
    if (tip === promoted) return [];
    await this.fetch(ledger, inner, tip);
    // What we were told may be older than what `sync` has promoted since, and would read as a reset.
    if (told && !await quarantine.git.isAncestor(promoted, tip)) return this.pending(ledger, inner);
    let merged: string | undefined;
    for (const offer of offers) {
      if (
        await quarantine.git.isAncestor(offer, tip) &&
        !await quarantine.git.isAncestor(offer, promoted)
      ) merged = offer;
    }
    const batches = await pendingBatches(quarantine.git, promoted, tip, merged);
    await this.#checkSize(batches);
    return batches;
  }

  /** A small pack can unfold to fill a disk, so every file counts as often as it would be written. */
  async #checkSize(batches: readonly Batch[]): Promise<void> {
    const blobs = blobsOf(batches.flatMap(({ steps }) => steps).flatMap(({ changes }) => changes));
    const input = revisionList(blobs, []);
    const sizes = await this.quarantine.git.line(
      ["cat-file", "--batch-check=%(objectsize)"],
      input,
    );
    const total = lines(sizes).reduce((sum, size) => sum + Number(size), 0);
    if (!(total <= this.maxBytes)) throw tooLarge(this.maxBytes);
  }
}
