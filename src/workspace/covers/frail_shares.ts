/** Where no mount can hide a secret, a folder that holds one is copied, and the copy has the stand-in. */

import { stat } from "../../../lib/files.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import type { Config } from "../../config/model.ts";
import { askedBinds, type Unshared } from "../../sandbox/asked_mounts.ts";
import { foldsCase } from "./search/case_folding.ts";
import { secretsIn } from "./search/secrets_in.ts";

export async function copiesForSecrets(
  config: Config,
  unshared: readonly Unshared[],
  isFrail: boolean,
): Promise<{ unshared: Unshared[]; notices: string[] }> {
  const sources: string[] = [];
  for (const { source, copy } of askedBinds(config, unshared)) {
    if (copy || !stat(source)?.isDirectory || !isFrail && !foldsCase(source)) continue;
    if ((await secretsIn(source, config)).length) sources.push(source);
  }
  const names = sources.map((it) =>
    it === config.project ? "the project" : fromFolder(config.project, it)
  );
  const notice = `A mount cannot hide a secret here, so the sandbox gets a copy of ${
    some(names)
  } that is kept in step.`;
  return {
    unshared: sources.map((source) => ({ source, isFile: false })),
    notices: names.length ? [notice] : [],
  };
}
