/** Shows a version of a file that is in a commit or an index. */

import { type Change, type Git, GITLINK, modeOf, oidOf } from "../../../lib/git.ts";
import { diffOf } from "../covers/store/versions.ts";
import { itemsOf } from "./accepted.ts";

/** `scratch` is a folder that only the user can read. */
export async function diffOfVersion(
  git: Git,
  scratch: string,
  { before, after }: Change,
): Promise<string> {
  if (after && modeOf(after) === GITLINK) {
    return `It names the commit ${oidOf(after)} of another repository, which none of your ` +
      "branches there has. `git submodule update` would check that out, whatever is in it.";
  }
  const items = await itemsOf(git, [before ?? [], after ?? []].flat());
  if (after && !items.has(after)) {
    return `It is too large to show here. \`git show ${oidOf(after)}\` prints it.`;
  }
  const diff = await diffOf(scratch, items.get(before ?? ""), items.get(after ?? ""));
  return after ? diff || "It is empty." : `It is deleted.\n${diff}`;
}
