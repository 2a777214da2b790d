/**
 * A snapshot's quarantine holds only what the agent has seen or sent, and borrows nothing from the
 * user's repository: an object that the agent merely names, such as an excluded file's, is not there.
 */

import { Failure } from "../../../lib/errors.ts";
import { remove } from "../../../lib/files.ts";
import { glob } from "../../../lib/glob.ts";
import { checkPack, ObjectsRefused, Quarantine, WrongType } from "../../git/quarantine.ts";
import { RESCUE } from "./ledger.ts";

export class SnapshotQuarantine extends Quarantine {
  async keep(name: string, commit: string): Promise<void> {
    await this.git.run(["update-ref", `refs/kept/${name}`, commit]);
  }

  kept(name: string): Promise<string | undefined> {
    return this.git.resolve(`refs/kept/${name}`);
  }

  /** For objects of our own making. */
  async store(pack: Uint8Array): Promise<void> {
    await this.git.run(["index-pack", "--stdin"], pack);
  }

  /** For the agent's. */
  async admit(pack: Uint8Array, tip: string, maxBytes: number): Promise<void> {
    try {
      await checkPack(this.git, pack, {
        fsck: "strict",
        maxBytes,
        wanted: new Map([[tip, "commit"]]),
      });
    } catch (error) {
      if (!(error instanceof ObjectsRefused)) throw error;
      const reason = error instanceof WrongType ? "main is not a commit" : error.message;
      throw new Failure(
        `the agent's commits were refused: ${reason}`,
        "Inside, take them off main with `git reset`.",
      );
    } finally {
      glob(this.path, "objects/pack/tmp_*").forEach(remove);
    }
    await this.keep("tip", tip);
  }

  /** Why it cannot be used, if an object or a ref that was kept can no longer be read. */
  async damage(): Promise<Failure | undefined> {
    const { code } = await this.git.attempt(["rev-list", "--objects", "--quiet", "--all"]);
    return code === 128 ? new Failure(`${this.path} is damaged`, RESCUE) : undefined;
  }

  /** Each transfer leaves a pack. Once there are many, those that nothing needs go. */
  async tidy(): Promise<void> {
    if (glob(this.path, "objects/pack/*.pack").length < 64) return;
    await this.git.run(["repack", "-a", "-d", "-q", "--window=0", "--no-write-bitmap-index"]);
  }
}
