/** JSON files that outlive a release: private, written atomically, and stamped with a version. */

import { Failure } from "./errors.ts";
import { makePrivateFolder, readText, writeAtomic } from "./files.ts";
import { dirname } from "node:path";

export class DamagedFile extends Failure {}

export interface StoredFormat {
  version: number;
  /** Keys that every file of this format has. */
  required: readonly string[];
  /** What to do about a file that cannot be read. */
  remedy: string;
}

export function readStored<T>(path: string, format: StoredFormat): T | undefined {
  const text = readText(path);
  if (text === undefined) return undefined;
  let data: Record<string, unknown> | undefined;
  try {
    data = JSON.parse(text);
  } catch { /* Reported below. */ }
  if (typeof data?.version === "number" && data.version > format.version) {
    throw new Failure(
      `${path} was written by a newer sandbox (format ${data.version}; this one reads ${format.version})`,
      "Upgrade sandbox.",
    );
  }
  if (data?.version !== format.version || format.required.some((key) => !(key in data))) {
    throw new DamagedFile(`${path} is damaged`, format.remedy);
  }
  return data as T;
}

export function writeStored(path: string, format: StoredFormat, data: object): void {
  makePrivateFolder(dirname(path));
  writeAtomic(path, `${JSON.stringify({ ...data, version: format.version }, null, 2)}\n`);
}
