/** JSON files that outlive a release: private, written atomically, and stamped with a version. */

import { Failure } from "./errors.ts";
import { makePrivateFolder, readText, writeAtomic } from "./files.ts";
import { dirname } from "node:path";
import * as v from "valibot";

export class DamagedFile extends Failure {}

/** It is of an earlier version. To a caller that knows no such version, it is damaged. */
export class OlderFile extends DamagedFile {
  constructor(path: string, remedy: string, readonly data: unknown) {
    super(`${path} is damaged`, remedy);
  }
}

export interface StoredFormat<T = unknown> {
  version: number;

  /** What every file of this version holds. It is only checked: nothing is filled in or dropped. */
  shape?: v.GenericSchema<T>;
  /** What to do about a file that cannot be read. */
  remedy: string;
}

export function readStored<T>(path: string, format: StoredFormat<T> | StoredFormat): T | undefined {
  const text = readText(path);
  if (text === undefined) return undefined;
  let data: Record<string, unknown> | undefined;
  try {
    data = JSON.parse(text);
  } catch { /* Reported below. */ }
  const version = typeof data?.version === "number" ? data.version : format.version;
  if (version < format.version) throw new OlderFile(path, format.remedy, data);
  if (version > format.version) {
    throw new Failure(
      `${path} was written by a newer sandbox (format ${version}; this one reads ${format.version})`,
      "Upgrade sandbox.",
    );
  }
  if (
    data?.version !== format.version ||
    format.shape && !v.is(format.shape, data)
  ) {
    throw new DamagedFile(`${path} is damaged`, format.remedy);
  }
  return data as T;
}

export function writeStored(path: string, format: StoredFormat, data: object): void {
  makePrivateFolder(dirname(path));
  writeAtomic(path, `${JSON.stringify({ ...data, version: format.version }, null, 2)}\n`);
}
