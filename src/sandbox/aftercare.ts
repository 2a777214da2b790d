/** What is put right after each command. */

import { attempt } from "../../lib/process.ts";
import { warn } from "../../lib/report.ts";
import { setAsideRedirects } from "../workspace/guard_repair.ts";
import { flush, mention } from "./flush.ts";
import type { Sandbox } from "./sandbox.ts";
import { execArgv } from "./session.ts";

/** Under a root daemon, what root makes inside is root's on the host, and the user cannot edit it. */
export async function reclaimFiles(sandbox: Sandbox): Promise<void> {
  const { record: { engine, account, binds }, slot: { host } } = sandbox;
  const folders = binds.filter(({ readonly, isVolume }) => !readonly && !isVolume).map((
    { target },
  ) => target);
  if (engine.rootless || engine.remote || host.uid === 0 || account.uid !== 0 || !folders.length) {
    return;
  }
  const chown = ["-exec", "chown", "-h", `${host.uid}:${host.gid}`, "{}", "+"];
  const { code, stderr } = await attempt(
    execArgv(sandbox, ["find", ...folders, "-user", "0", ...chown]),
  );
  if (code !== 0) warn(`some files made inside still belong to root: ${stderr.split("\n")[0]}`);
}

export async function afterCommand(sandbox: Sandbox): Promise<void> {
  for (const path of setAsideRedirects(sandbox.record.running?.gitDirs ?? [])) {
    warn(`${path} would have led your git to another config. It has been set aside.`);
  }
  await reclaimFiles(sandbox);
  mention(await flush(sandbox));
}
