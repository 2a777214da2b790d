/** A container's own layer: all that the agent wrote outside its volumes and mounts. */

import { isWithin } from "../../lib/files.ts";
import { dirname } from "node:path";
import type { Engine } from "../engine/engine.ts";
import { KIND_LABEL } from "../image/labels.ts";

/** Package managers keep clones here, which they fetch again, and agents their own checkpoints. */
export const CACHES = new RegExp(`/(${
  [
    "\\.cache/(uv|pip|pre-commit|pypoetry|composer|nix)|\\.cargo/(git|registry)|\\.npm|go/pkg/mod",
    "\\.(gemini|qwen)/history|\\.local/share/opencode/snapshot|\\.claude/plugins|\\.codex/\\.tmp",
    // Copies of MCP servers' images.
    "opt/tools/servers",
  ].join("|")
})/`);

/** The paths that were added or changed, from what an engine's `diff` prints. */
export function writtenIn(diff: string): Set<string> {
  // A line that starts otherwise is the rest of a name with a line break in it.
  return new Set(
    diff.replace(/\n$/, "").split(/\n(?=[ACD] \/)/).filter((row) => /^[AC]/.test(row))
      .map((row) => row.slice(2)),
  );
}

/** The outermost folders with a repository or a worktree, from the same. */
export function repositoriesIn(diff: string, mountPoints: readonly string[] = []): string[] {
  const written = writtenIn(diff);
  const isBare = (path: string) =>
    /\/objects$/.test(path) && written.has(`${dirname(path)}/refs`) &&
    written.has(`${dirname(path)}/HEAD`);
  const folders = [...written].filter((path) => path.endsWith("/.git") || isBare(path))
    .filter((path) =>
      !CACHES.test(path) && !mountPoints.some((it) => isWithin(it, path) || isWithin(path, it))
    )
    .map((path) => dirname(path) === "/" ? path : dirname(path));
  return [...new Set(folders)].filter((folder) =>
    !folders.some((other) => other !== folder && isWithin(folder, other))
  ).sort();
}

/** The engine answers this whether the container runs or not. What lies in `ours` is left out. */
export async function repositoriesInLayer(
  engine: Engine,
  container: string,
  ours: readonly string[] = [],
): Promise<string[]> {
  const stdout = await engine.changes(container);
  if (!repositoriesIn(stdout, ours).length) return [];
  // The engine makes a folder for each mount, such as a linked worktree's repository.
  const [info] = await engine.containers([container]);
  return repositoriesIn(stdout, [...ours, ...info?.bindTargets ?? []]);
}

/** The layer as an image, by which it can be read without starting the sandbox. */
export async function layerImage(
  engine: Engine,
  container: string,
): Promise<{ image: string } & AsyncDisposable> {
  // By the label, `clean` finds an image that a crash has left.
  const image = await engine.commit(container, `${KIND_LABEL}=layer`);
  const builder = await engine.builder();
  return {
    image,
    [Symbol.asyncDispose]: async () => void await builder.removeUnused("image", image),
  };
}
