/** This repository's own files, by their paths from its root. */

import { dirname, join } from "node:path";
import { list, stat } from "../lib/files.ts";

export const ROOT = dirname(import.meta.dirname);
export const read = (path) => Deno.readTextFileSync(join(ROOT, path));
export const filesIn = (path) =>
  stat(join(ROOT, path)).isDirectory
    ? list(join(ROOT, path)).flatMap((name) => filesIn(join(path, name)))
    : [path];

export const PAGES = ["README.md", ...filesIn("docs").filter((path) => path.endsWith(".md"))];
