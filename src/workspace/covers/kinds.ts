/** What the paths in a sandbox's mounts are, as the covers last found them. */

import { isWithin } from "../../../lib/files.ts";
import { relative } from "node:path";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { classifier, type Classify } from "../paths/classify.ts";
import { readState } from "./state.ts";

/** The files on the host for which the agent has a stand-in. */
export function hiddenPaths({ slot }: Sandbox): string[] {
  return readState(slot).covers.filter(({ kind }) => kind === "secret").map(({ path }) => path);
}

/** For paths from the top of `root`, which is a mount's source or a folder in one. */
export function classifierOf(sandbox: Sandbox, root: string): Classify {
  const within = (paths: readonly string[]) =>
    paths.filter((it) => it !== root && isWithin(it, root)).map((it) => relative(root, it));
  return classifier({
    reviewPaths: sandbox.record.promotion["review-paths"],
    secrets: within(hiddenPaths(sandbox)),
    reached: within(readState(sandbox.slot).reached),
  });
}
