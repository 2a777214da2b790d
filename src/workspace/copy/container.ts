/** The volume of a filtered copy, and the container that reads and writes it. */

import { dirname } from "node:path";
import { TRIMMING } from "../../../lib/memory.ts";
import { run } from "../../../lib/process.ts";
import { type ContainerSpec, type Owner, userNamespace } from "../../engine/container.ts";
import { traitsOf } from "../../engine/traits.ts";
import { helperContainer } from "../../image/helper.ts";
import { ownProgram } from "../../image/own_program.ts";
import { type MirrorRecord, MIRRORS } from "./slices.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { claimVolume } from "../../inside/volumes.ts";
import { helperArgv, volumeAt } from "../../engine/helpers.ts";

/** Who owns the copy: the user, as in a live workspace, unless the agent stands in for them. */
function ownerOf({ record: { account, engine, shape }, slot: { host } }: Sandbox): Owner {
  const isOwn = account.uid === 0 || !traitsOf(engine).sharesFiles ||
    !!shape.docker && shape.user === "host";
  return isOwn ? account : host;
}

/** Without `command`, it runs this program, to serve the copy. */
export async function copyServerArgv(
  sandbox: Sandbox,
  { volume }: MirrorRecord,
  command?: ContainerSpec["command"],
): Promise<string[]> {
  const { engine, record } = sandbox;

  const program = await ownProgram(engine, helperContainer(engine.facts, "helper-host"));
  return helperArgv(engine, "copyServer", command ?? [...program.command, "__copy", "/copy"], {
    root: program,
    mounts: [volumeAt(volume, "/copy")],
    user: ownerOf(sandbox),
    userns: userNamespace(record.engine, record.account),
    env: { ...program.env, ...TRIMMING },
  });
}

export async function claimCopies(sandbox: Sandbox, labels: Record<string, string>): Promise<void> {
  for (const spec of sandbox.read(MIRRORS)) {
    await claimVolume(sandbox, spec.volume, ownerOf(sandbox), labels);
    // The engine would make the folders above another mount as root's, and no file could enter them.
    const above = spec.covered.filter((it) => it.includes("/")).map((it) => `/copy/${dirname(it)}`);
    if (above.length) await run(await copyServerArgv(sandbox, spec, ["mkdir", "-p", ...above]));
  }
}
