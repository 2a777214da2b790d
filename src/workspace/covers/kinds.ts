/** What the paths in a sandbox's mounts are, as the covers last found them. */

import { isWithin } from "../../../lib/files.ts";
import { join, relative } from "node:path";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { classifier, type Classify } from "../paths/classify.ts";
import { coversOf, readState } from "./store/state.ts";

/** The files on the host for which the agent has a stand-in. */
export function hiddenPaths({ slot }: Sandbox): string[] {
  const state = readState(slot);
  return state ? coversOf(state, "secret").map(({ path }) => path) : [];
}

/** For paths from the top of `root`, which is a mount's source or a folder in one. */
export function classifierOf(sandbox: Sandbox, root: string): Classify {
  const { project, promotion } = sandbox.record;
  // A mount of the project's .vscode must not make plain files of what is in it.
  const top = isWithin(root, project) ? project : root;
  const within = (paths: readonly string[]) =>
    paths.filter((it) => it !== top && isWithin(it, top)).map((it) => relative(top, it));
  const classify = classifier({
    reviewPaths: promotion["review-paths"],
    secrets: within(hiddenPaths(sandbox)),
    reached: within(readState(sandbox.slot)?.reached ?? []),
  });
  return top === root ? classify : (path) => classify(join(relative(top, root), path));
}
