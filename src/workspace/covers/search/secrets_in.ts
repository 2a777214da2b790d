import { isWithin, realPath } from "../../../../lib/files.ts";
import type { Config } from "../../../config/model.ts";
import { askedBinds } from "../../../sandbox/asked_mounts.ts";
import { SecretSearch } from "./secrets.ts";
import { TreeIndex } from "./tree_index.ts";

/** The files that would be hidden in a folder, for a sandbox that has yet to be made. */
export async function secretsIn(folder: string, config: Config): Promise<string[]> {
  const index = new TreeIndex([folder], { isHostRun: () => false, enters: () => true });
  await index.refresh();
  const { hidden } = await new SecretSearch().find({
    named: index.noted.secretNames,
    known: new Map(config.envFile ? [[realPath(config.envFile), true]] : []),
    tracked: [],
    reveal: config.reveal,
    mounts: askedBinds(config),
    roots: [folder],
    reaches: (path) => isWithin(path, folder),
  });
  return [...hidden.keys()];
}
