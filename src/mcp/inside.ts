/**
 * Runs another image's server in the sandbox itself, from a copy of that image's files. A second
 * container with the workspace would need its own guards. Here the server is one more program of
 * the agent's, and all of this is done with the agent's rights.
 */

import { Failure } from "../../lib/errors.ts";
import { runPipeline } from "../../lib/process.ts";
import { progress } from "../../lib/report.ts";
import type { Config } from "../config/model.ts";
import { exportArgv, imageProgram } from "../engine/services.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { withContainer } from "../provision/services/attached.ts";
import type { Server } from "./declared.ts";
import { inside } from "../inside/runner.ts";
import LAUNCH from "./launch.sh" with { type: "text" };
import UNPACK from "./unpack.sh" with { type: "text" };

const SERVERS = "/opt/tools/servers";

const MAKE_ROOM = 'umask 022; chmod u+w / 2>/dev/null; mkdir -p "$1" && chmod 1777 "$1"';

/** Gives the command that starts it. */
export async function copyInside(
  sandbox: Sandbox,
  config: Config,
  name: string,
  image: string,
  { command, args }: Server,
): Promise<string[]> {
  const { engine } = sandbox;
  const { id, entrypoint, cmd, path, folder } = await imageProgram(engine, image);
  const own = command ?? [...entrypoint, ...args?.length ? [] : cmd];
  if (!own.length) throw new Failure(`${image} names no program`, "Give the server a command.");
  const copy = `${SERVERS}/${name}@${id.slice(-12)}`;
  const { stdout: isThere } = await inside(sandbox).run('[ ! -d "$1" ] || echo yes', [copy]);
  if (!isThere) {
    progress(`Copying the MCP server ${name} into the sandbox`);
    await inside(sandbox, "root").run(MAKE_ROOM, [SERVERS]);
    const unpack = await inside(sandbox).argv(UNPACK, [copy]);
    // It is never started.
    const program = { image, entrypoint: "none", command: [] };
    await withContainer(
      sandbox,
      config,
      program,
      {},
      (container) =>
        runPipeline(exportArgv(engine, container), unpack)
          .finally(() => engine.removeContainers([container])),
    );
  }
  const words = [...own, ...args ?? []];
  return ["/bin/sh", "-c", LAUNCH, "sh", copy, path, folder, `${own.length}`, ...words];
}
