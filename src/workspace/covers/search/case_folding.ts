import { basename, dirname, join } from "node:path";
import { ifReadable, list, lstat } from "../../../../lib/files.ts";

const otherCase = (name: string): string =>
  name === name.toUpperCase() ? name.toLowerCase() : name.toUpperCase();

/** Whether a name in this folder can be spelt in another case, as on a Mac. */
export function foldsCase(folder: string): boolean {
  const names = ifReadable(() => list(folder)) ?? [];
  const name = names.find((it) => !names.includes(otherCase(it)));
  if (name) return !!ifReadable(() => lstat(join(folder, otherCase(name))));
  // An empty folder is taken to be as the one above it is.
  return !!basename(folder) && foldsCase(dirname(folder));
}
