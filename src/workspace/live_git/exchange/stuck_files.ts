/** The files that git inside meant to change, as in a switch of branch, and could not. */

import { join } from "node:path";
import { toText } from "../../../../lib/bytes.ts";
import { ifReadable, lstat, realPath } from "../../../../lib/files.ts";
import { type Change, GITLINK, modeOf, oidOf } from "../../../../lib/git.ts";
import type { HostRepository } from "../../../git/host_repository.ts";
import type { Crossing } from "./crossing.ts";
import type { Pair } from "./pair.ts";
import writeInPlace from "./write_in_place.sh" with { type: "text" };

const MAX_COMPARED = 50;

/**
 * Git replaces a file, and a cover over a lone one is a mount, which can only be written. So we write
 * it, as the agent, and it waits for review. Gives the paths of those.
 */
async function finishSwitch(pair: Pair, covered: readonly Change[]): Promise<string[]> {
  const words = covered.slice(0, MAX_COMPARED).flatMap(({ path, before, after }) =>
    before && after && modeOf(before) === modeOf(after)
      ? [oidOf(before), oidOf(after), toText(path)]
      : []
  );
  if (!words.length) return [];
  const { stdout } = await pair.inner.run(writeInPlace, [pair.inner.worktree, ...words]);
  await pair.look();
  return stdout.split("\0");
}

/** Finishes what it can, and gives the rest. */
export async function stuckFiles(
  pair: Pair,
  host: HostRepository,
  { staging, moves }: Crossing,
): Promise<string[]> {
  const outward = staging.host.filter(({ after }) => modeOf(after ?? "") !== GITLINK);
  if (!outward.length) return [];
  const loneCovers = pair.loneCovers();
  const covered = outward.filter(({ path }) => loneCovers.has(path));
  // Only then is it sure that the files were to follow the index, as after `git reset` they are not.
  const isSwitch = moves.some(({ side, key, to }) =>
    side === "host" && key === "HEAD" && to?.startsWith("refs/")
  );
  const written = isSwitch ? await finishSwitch(pair, covered) : [];
  const fixed = [
    ...outward.filter(({ path }) => pair.isFixed(path)),
    ...covered.filter(({ path }) =>
      !loneCovers.get(path)!.isChanged && !written.includes(toText(path))
    ),
  ];
  const stuck: string[] = [];
  for (const [index, { path, after }] of fixed.entries()) {
    const file = join(host.repository.worktree, toText(path));
    const info = ifReadable(() => lstat(file));
    const isDone = !after || !info
      ? !info && (!after || host.isSparse)
      : index < MAX_COMPARED && info.isFile && realPath(file) === file &&
        await host.git.line(["hash-object", "--no-filters", "--", file]) === oidOf(after);
    if (!isDone) stuck.push(file);
  }
  return stuck;
}
