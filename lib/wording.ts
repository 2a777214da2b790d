/** How lists of the user's files are put in a notice. */

import { isWithin } from "./files.ts";
import { relative } from "node:path";
import { printableLine } from "./text.ts";

/** Relative where it lies in `folder`. */
export function fromFolder(folder: string, path: string): string {
  return path !== folder && isWithin(path, folder) ? relative(folder, path) : path;
}

/** The first few, on one line whatever they are called. */
export function some(names: readonly string[], most = 8): string {
  const rest = names.length > most ? ` and ${names.length - most} more` : "";
  return names.slice(0, most).map(printableLine).join(", ") + rest;
}
