import { basename, dirname, join } from "node:path";
import { ifReadable, list, lstat } from "../../../../lib/files.ts";

const MAX_TRIES = 8;

const otherCase = (name: string): string =>
  name === name.toUpperCase() ? name.toLowerCase() : name.toUpperCase();

/** Whether a name in this folder can be spelt in another case, as on a Mac. */
export function foldsCase(folder: string): boolean {
  const names = ifReadable(() => list(folder)) ?? [];
  // One may have gone meanwhile, or the kernel may remember that its other spelling had.
  const tried = names.values().filter((it) => !names.includes(otherCase(it))).take(MAX_TRIES)
    .toArray();
  if (tried.length) return tried.some((it) => ifReadable(() => lstat(join(folder, otherCase(it)))));
  // An empty folder is taken to be as the one above it is.
  return !!basename(folder) && foldsCase(dirname(folder));
}
