/** Makes what a mount cannot do without. A start changes nothing else among the user's files. */

import { lstat, realPath } from "../../lib/files.ts";
import { progress } from "../../lib/report.ts";
import { dirname } from "node:path";

export interface NeededPath {
  path: string;
  /** Ends the sentence that tells the user. */
  why: string;
  isFile?: boolean;
}

export function makeNeededPaths(needed: readonly NeededPath[]): void {
  for (const { path, why, isFile } of needed) {
    if (lstat(path) || realPath(path) !== path) continue;
    Deno.mkdirSync(isFile ? dirname(path) : path, { recursive: true });
    if (isFile) Deno.openSync(path, { write: true, createNew: true }).close();
    progress(`Made the empty ${isFile ? "file" : "folder"} ${path}, ${why}`);
  }
}
