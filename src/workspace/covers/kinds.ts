/** What the paths in a sandbox's mounts are, as the covers last found them. */

import { isWithin } from "../../../lib/files.ts";
import { join, relative } from "node:path";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { aboveHostRun, classifier, type Classify, type PathRules } from "../paths/classify.ts";
import { coversOf, type CoverState, readState } from "./store/state.ts";

/** The files on the host for which the agent has a stand-in. */
export function hiddenPaths({ slot }: Sandbox): string[] {
  const state = readState(slot);
  return state ? coversOf(state, "secret").map(({ path }) => path) : [];
}

/** Asks a test that is made of the rules, for paths from the top of `root`. */
function askedFrom<T>(
  { record: { project, promotion } }: Sandbox,
  root: string,
  state: CoverState | undefined,
  make: (rules: PathRules) => (path: string) => T,
): (path: string) => T {
  // A mount of the project's .vscode must not make plain files of what is in it.
  const top = isWithin(root, project) ? project : root;
  const within = (paths: readonly string[]) =>
    paths.filter((it) => it !== top && isWithin(it, top)).map((it) => relative(top, it));
  const test = make({
    reviewPaths: promotion["review-paths"],
    secrets: within(state ? coversOf(state, "secret").map(({ path }) => path) : []),
    reached: within(state?.reached ?? []),
  });
  return top === root ? test : (path) => test(join(relative(top, root), path));
}

/** For paths from the top of `root`, which is a mount's source or a folder in one. */
export function classifierOf(
  sandbox: Sandbox,
  root: string,
  state: CoverState | undefined = readState(sandbox.slot),
): Classify {
  return askedFrom(sandbox, root, state, classifier);
}

/** The same for `aboveHostRun`. */
export function leadsToHostRun(
  sandbox: Sandbox,
  root: string,
  state: CoverState,
): (path: string) => boolean {
  return askedFrom(sandbox, root, state, aboveHostRun);
}
