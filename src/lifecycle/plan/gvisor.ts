/** What is different in the plan of a sandbox that runs under gVisor, and what is refused. */

import { Failure } from "../../../lib/errors.ts";
import { stat } from "../../../lib/files.ts";
import type { Config } from "../../config/model.ts";
import type { Engine } from "../../engine/engine.ts";
import { describeEngine } from "../../engine/facts.ts";
import { findRunsc, hasCgroups } from "../../engine/runsc.ts";
import type { Host } from "../../host/user.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import { askedBinds, type Unshared } from "../../sandbox/asked_mounts.ts";

function checkLimits({ resources }: Config, { facts }: Engine): void {
  const limit = (["memory", "cpus"] as const).find((key) => resources[key]);
  if (!limit || hasCgroups(facts)) return;
  throw new Failure(
    `under gVisor, ${describeEngine(facts)} cannot enforce resources.${limit}, and would ignore it`,
    "Remove the limit, or use an engine that runs as root.",
  );
}

/**
 * A guard or a cover is a mount, which is lost when the host replaces its file, and nothing outside can put one
 * back into gVisor's kernel. A copy needs none, so each writable folder is one.
 */
function copiedFolders(config: Config): Unshared[] {
  return askedBinds(config).flatMap(({ source, readonly, copy }) => {
    const found = stat(source);
    if (found && !found.isFile && !found.isDirectory) {
      throw new Failure(
        `${source} is a socket, a pipe or a device, and gVisor lets none of the host's through`,
        'Remove that mount, or set isolation = "container".',
      );
    }
    return readonly || copy || found?.isFile ? [] : [{ source, isFile: false }];
  });
}

export async function surveyGvisor(
  engine: Engine,
  config: Config,
  host: Host,
  mayCreate: boolean,
): Promise<{ runsc: string; unshared: Unshared[]; notices: string[] }> {
  const runsc = await findRunsc(engine, host, mayCreate);
  checkLimits(config, engine);
  const unshared = copiedFolders(config);
  const names = unshared.map(({ source }) =>
    source === config.project ? "the project" : fromFolder(config.project, source)
  );
  const notice = `Under gVisor the sandbox gets a copy of ${some(names)} that is kept in step. ` +
    "A file watcher inside must poll to notice your edits.";
  return { runsc, unshared, notices: names.length ? [notice] : [] };
}
