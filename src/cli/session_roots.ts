import { resolve } from "../../lib/path.ts";
import { readUserLayers } from "../config/layers.ts";
import { merge, type Merged, partsOf } from "../config/merge.ts";
import { ConfigError } from "../config/problem.ts";
import type { Resolved } from "../config/resolve.ts";
import { currentHost } from "../host/user.ts";
import { defaultRoot } from "../sessions/store.ts";
import { openProject } from "./context.ts";
import { openConfig } from "./load_config.ts";
import type { Options } from "./options.ts";

/** Outside a project, the user's own config is all there is. */
async function settingsHere(options: Options): Promise<Merged> {
  const context = await openProject(options).catch(() => undefined);
  if (!context) return merge(await readUserLayers(currentHost()));
  const { sources } = await openConfig(context, context.slot.load()?.record.flags);
  if (sources.problems.length) throw new ConfigError(sources.problems);
  return merge(sources.layers);
}

/** Where sessions are looked for. New ones go into the first. */
export async function sessionRoots(options: Options, resolved?: Resolved): Promise<string[]> {
  if (options.sessionRoot) return [resolve(options.sessionRoot)];
  const named = partsOf<string>(resolved?.merged ?? await settingsHere(options), "session-root");
  return [...named.map(({ value }) => resolve(value)), defaultRoot(currentHost())];
}
