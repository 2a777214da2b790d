/**
 * What the host knows of a detached command. It is kept in the session's folder, which outlasts the
 * sandbox. Until the command has ended, the sandbox's own folder has a link to it.
 */

import { Failure } from "../../../lib/errors.ts";
import { list, lstat, makePrivateFolder, realPath, remove } from "../../../lib/files.ts";
import { basename, join } from "node:path";
import { readStored, type StoredFormat, writeStored } from "../../../lib/stored.ts";
import { commandLine, printableLine } from "../../../lib/text.ts";
import * as v from "valibot";
import type { Host } from "../../host/user.ts";
import { Slot } from "../../sandbox/sandbox.ts";
import { RunOutput } from "./output.ts";

/** As `timeout` has it, and as `run` has it for a failure that is not the command's. */
export const TIMED_OUT = 124;
export const LOST = 125;

const ENDING = v.object({
  how: v.picklist(["exited", "timeout", "lost"]),
  exitCode: v.number(),
  /** When the host learned of it. */
  at: v.optional(v.string()),
  /** False if some output could not be written inside, or not be fetched. */
  isWhole: v.boolean(),
});
export type Ending = v.InferOutput<typeof ENDING>;

const RECORD = v.object({
  /** The sandbox's id. */
  sandbox: v.string(),
  command: v.array(v.string()),
  timeoutSeconds: v.optional(v.number()),
  ending: v.optional(ENDING),
});
type RunRecord = v.InferOutput<typeof RECORD>;

const FORMAT: StoredFormat<RunRecord> = {
  version: 1,
  shape: RECORD,
  remedy: "Remove its folder. The command's output is in there, under output/.",
};

const LINKS = "detached";

export class DetachedRun {
  readonly id: string;
  readonly output: RunOutput;
  /** Held by whoever starts the command or fetches from it. */
  readonly lockFile: string;

  constructor(readonly host: Host, readonly folder: string) {
    this.id = basename(folder);
    this.output = new RunOutput(join(folder, "output"));
    this.lockFile = join(folder, "lock");
  }

  /** Those that are not known to have ended. */
  static openIn(slot: Slot): DetachedRun[] {
    return list(slot.path(LINKS))
      .map((id) => new DetachedRun(slot.host, realPath(join(slot.path(LINKS), id))))
      .filter((run) => {
        try {
          return !run.record.ending;
        } catch {
          // `sessions` and `wait` say what is wrong with it.
          return false;
        }
      });
  }

  get #path(): string {
    return join(this.folder, "run.json");
  }

  get #link(): string {
    return join(this.slot.path(LINKS), this.id);
  }

  get record(): RunRecord {
    const record = readStored(this.#path, FORMAT);
    if (!record) throw new Failure(`${this.#path} is gone`, FORMAT.remedy);
    return record;
  }

  get slot(): Slot {
    return new Slot(this.host, this.record.sandbox);
  }

  /** The command, short enough for a line of a table. */
  get title(): string {
    const line = printableLine(commandLine(this.record.command));
    return line.length > 50 ? `${line.slice(0, 49)}…` : line;
  }

  /** Without its link and with no ending, its sandbox was removed before it could be asked. */
  get ending(): Ending | undefined {
    const isOpen = lstat(this.#link);
    return this.record.ending ??
      (isOpen ? undefined : { how: "lost", exitCode: LOST, isWhole: false });
  }

  begin(record: RunRecord): void {
    writeStored(this.#path, FORMAT, record);
    [this.output.folder, this.slot.path(LINKS)].forEach(makePrivateFolder);
    Deno.symlinkSync(this.folder, this.#link);
  }

  finish(ending: Ending): void {
    const at = new Date().toISOString();
    writeStored(this.#path, FORMAT, { ...this.record, ending: { ...ending, at } });
    remove(this.#link);
  }

  erase(): void {
    [this.#link, this.folder].forEach(remove);
  }
}
