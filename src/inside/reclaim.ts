/** Gives the user the files that root has made inside. */

import { warn } from "../../lib/report.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { inside } from "./runner.ts";
import { ownerText } from "../engine/container.ts";
import { reasonOf } from "../../lib/process.ts";
import reclaim from "./reclaim.sh" with { type: "text" };

/** Under a root daemon, what root makes inside is root's on the host, and the user cannot edit it. */
export async function reclaimFiles(sandbox: Sandbox): Promise<void> {
  const { record: { engine, account, binds, createdAt }, slot: { host } } = sandbox;
  const folders = binds.filter(({ readonly, isVolume }) => !readonly && !isVolume).map((
    { target },
  ) => target);
  if (engine.rootless || engine.remote || host.uid === 0 || account.uid !== 0 || !folders.length) {
    return;
  }
  const since = (Date.parse(createdAt) / 1000).toFixed(3);
  await inside(sandbox).run(reclaim, [ownerText(host), since, ...folders]).catch((error) => {
    const reason = reasonOf(error).split("\n")[0];
    warn(`some files made inside still belong to root: ${reason}`);
  });
}
