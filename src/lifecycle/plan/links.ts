/** Lays the links by which the project has both its paths, and gives the user their HOME's folders. */

import { ancestry, isWithin } from "../../../lib/files.ts";
import { dirname } from "node:path";
import { shellQuote } from "../../../lib/text.ts";
import { USUAL_WORKSPACE } from "../../config/tables/names.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";

/** Whether the project's path on the host leads to it inside too. That path has the user's name. */
export function hasHostPath({ record: { workspace, shape } }: Sandbox): boolean {
  return workspace.mode === "live" && shape.user !== "phantom";
}

/** Where those links may be. */
export function placeLinks(sandbox: Sandbox): string[] {
  const { source, target } = sandbox.record.workspace;
  return hasHostPath(sandbox) ? [source, target, USUAL_WORKSPACE] : [target];
}

/** What the image or the agent has at that place stays, and so does a read-only /usr. */
function linking(path: string, to: string): string {
  const [link, folder] = [path, dirname(path)].map(shellQuote);
  return `{ [ -L ${link} ] && rm ${link}; rmdir ${link}; [ -e ${link} ] || { mkdir -p ${folder} && ln -s ${
    shellQuote(to)
  } ${link}; }; } 2>/dev/null || :`;
}

/** For root to run. It is empty if there is nothing to do. */
export function placesScript(sandbox: Sandbox): string {
  const { workspace: { source, target }, account: { uid, gid, home }, binds } = sandbox.record;
  const other = source === target ? USUAL_WORKSPACE : source;
  const isLinked = hasHostPath(sandbox) && !sandbox.isInMount(other) && !isWithin(other, target) &&
    !isWithin(target, other) && !isWithin(home, other);
  const targets = [...binds, ...sandbox.record.askedBinds].map((it) => it.target);
  // The engine makes these for root. Each is looked at before those beneath it.
  const above = [...new Set(targets.flatMap((it) => ancestry(dirname(it))))].sort()
    .filter((path) =>
      uid !== 0 && path !== home && isWithin(path, home) && !sandbox.isInMount(path)
    );
  return [
    ...isLinked ? [linking(other, target)] : [],
    ...above.map(shellQuote).map((path) =>
      `[ "$(cd ${path} && pwd -P)" != ${path} ] || chown ${uid}:${gid} ${path} 2>/dev/null || chmod 1777 ${path} || :`
    ),
  ].join("\n");
}
