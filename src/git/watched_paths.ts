/**
 * Whether a git folder of the user's may have changed. Git changes no ref or index without making a
 * lock file, so the times of a few folders tell. watch.sh does the same inside.
 */

import { changedAt, ifReadable, list } from "../../lib/files.ts";
import { dirname, join } from "node:path";
import { type Stamps, stampsOf } from "../../lib/stamps.ts";
import type { Repository } from "./layout.ts";

function foldersIn(folder: string, depth: number): string[] {
  const entries = depth ? ifReadable(() => [...Deno.readDirSync(folder)]) ?? [] : [];
  return [
    folder,
    ...entries.filter((it) => it.isDirectory).flatMap(({ name }) =>
      foldersIn(join(folder, name), depth - 1)
    ),
  ];
}

export function watchedPaths({ gitDir, common }: Repository): string[] {
  return [
    gitDir,
    common,
    ...["reftable", "logs/refs", "objects/pack", "modules", "info", "info/exclude"].map((it) =>
      join(common, it)
    ),
    ...[
      "",
      ...(ifReadable(() => list(join(common, "hooks"))) ?? []).filter((it) =>
        !it.endsWith(".sample")
      ),
    ].map((it) => join(common, "hooks", it)),
    ...foldersIn(join(common, "refs"), 20),
    ...foldersIn(join(common, "worktrees"), 1),
  ];
}

export function changedOnHost(repository: Repository): number {
  return watchedPaths(repository).reduce((latest, path) => Math.max(latest, changedAt(path)), 0);
}

/** To be taken before the repository is read. */
export function seenOnHost(repository: Repository): Stamps {
  const seen = stampsOf(watchedPaths(repository), Date.now());
  // One that appears changes the time of its folder.
  return Object.fromEntries(
    Object.entries(seen).filter(([path, stamp]) => stamp !== "absent" || !(dirname(path) in seen)),
  );
}
