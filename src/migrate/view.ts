/**
 * How a sandbox looks until it is migrated. Its own release's supervisor may be at work, which holds
 * its keys and carries its commands, and would stop it at the sight of a newer record.
 */

import { Failure } from "../../lib/errors.ts";
import { findUnindexedWith } from "../config/project/index.ts";
import type { SandboxRecord } from "../sandbox/record.ts";
import { Sandbox, Slot } from "../sandbox/sandbox.ts";
import { MIRRORS } from "../workspace/copy/slices.ts";
import { GIT_VOLUMES } from "../workspace/live_git/slices.ts";
import { isOldRecord, type OldRecord, todaysRecord } from "./record.ts";

/** Today's code can stop or remove it, and the stored record stays as it is. */
export class Unstored extends Sandbox {
  override update(changes: Partial<SandboxRecord> = {}): void {
    Object.assign(this.record, changes);
  }
}

/** It is not `running`, so nobody asks or replaces its supervisor, and it has nothing to keep in step. */
export class OldSandbox extends Sandbox {
  constructor(slot: Slot, readonly old: OldRecord, record: SandboxRecord) {
    const askedBinds = record.askedBinds.map((it) => ({ ...it, copy: { showsGit: false } }));
    const refusal = new Failure(
      "an earlier release of sandbox still looks after it",
      `Stop it with \`sandbox stop\` in its project, or remove it with \`sandbox down ${slot.id}\`.`,
    );
    super(slot, { ...record, askedBinds }, refusal);
    // Its copies' volumes must not pass for nobody's.
    const copies = Object.fromEntries(this.read(MIRRORS).map(({ volume }) => [volume, volume]));
    this.set(GIT_VOLUMES, { ...this.read(GIT_VOLUMES), ...copies });
    this.set(MIRRORS, []);
  }

  /** With its copies and its git. */
  whole(): Unstored {
    return new Unstored(this.slot, todaysRecord(this.old, this.slot.id)!);
  }
}

/** The ids of those that could not be migrated, and that this command removes as they are. */
export const givenUp = new Set<string>();

function open(slot: Slot, stored: unknown): Sandbox | undefined {
  if (!isOldRecord(stored)) return undefined;
  const record = todaysRecord(stored, slot.id);
  if (!record) return undefined;
  return givenUp.has(slot.id) ? new Unstored(slot, record) : new OldSandbox(slot, stored, record);
}

/** From here on, this process can read what earlier releases stored. It costs nothing until it meets any. */
export function readOlderForms(): void {
  Slot.openOlder = open;
  findUnindexedWith(async (host, root) =>
    await (await import("./stored_by_path.ts")).pathsStoredFor(host, root)
  );
}
