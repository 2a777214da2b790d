import { resolve } from "node:path";
import { readUserLayers } from "../../config/read/layers.ts";
import { merge, type Merged, partsOf } from "../../config/resolve/merge.ts";
import { ConfigError } from "../../config/problems/problem.ts";
import type { Resolved } from "../../config/resolve/mod.ts";
import { currentHost } from "../../host/user.ts";
import { defaultRoot } from "../../sessions/record.ts";
import { openMachine, openProject } from "../invocation/context.ts";
import { openConfig } from "./load.ts";
import type { Options } from "../invocation/options.ts";
import { harmless } from "../../../lib/errors.ts";

/** Outside a project, the user's own config is all there is. */
async function settingsHere(options: Options): Promise<Merged> {
  const context = await openProject(options).catch(harmless("this is no project"));
  if (!context) return merge(await readUserLayers(currentHost()));
  const { sources } = await openConfig(context, context.slot.load());
  if (sources.problems.length) throw new ConfigError(sources.problems);
  return merge(sources.layers);
}

/** Where sessions are looked for. New ones go into the first. */
export async function sessionRoots(options: Options, resolved?: Resolved): Promise<string[]> {
  if (options.sessionRoot) {
    // This follows a project that has moved, before its sessions are read.
    await openMachine(options);
    return [resolve(options.sessionRoot)];
  }
  const named = partsOf<string>(resolved?.merged ?? await settingsHere(options), "session-root");
  return [...named.map(({ value }) => resolve(value)), defaultRoot(currentHost())];
}
