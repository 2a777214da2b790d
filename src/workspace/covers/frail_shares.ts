/** Where no mount can hide a secret, a folder that holds one is copied, and the copy has the stand-in. */

import { Failure } from "../../../lib/errors.ts";
import { printableLine } from "../../../lib/text.ts";
import { isWithin, stat } from "../../../lib/files.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import type { Config } from "../../config/model.ts";
import { askedBinds, type Unshared } from "../../sandbox/asked_mounts.ts";
import type { Sandbox, Slot } from "../../sandbox/sandbox.ts";
import { foldsCase } from "./search/case_folding.ts";
import { secretsIn } from "./search/secrets_in.ts";
import { Views } from "./search/views.ts";
import { coversOf, type CoverState, readState } from "./store/state.ts";

export async function copiesForSecrets(
  config: Config,
  unshared: readonly Unshared[],
  isFrail: boolean,
  slot: Slot,
): Promise<{ unshared: Unshared[]; notices: string[] }> {
  const sources: string[] = [];
  for (const { source, copy } of askedBinds(config, unshared)) {
    if (copy || !stat(source)?.isDirectory || !isFrail && !foldsCase(source)) continue;
    const hasHeldOne = readState(slot)?.stoppedFor?.includes(source);
    if (hasHeldOne || (await secretsIn(source, config)).length) sources.push(source);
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

const onlyByCopy = ({ record }: Sandbox, path: string): string =>
  `${
    printableLine(fromFolder(record.project, path))
  } looks like a secret, and only a copy can hide it here`;

/** For secrets that have come since the container was made. */
export function reasonsToCopy(sandbox: Sandbox): string[] {
  const state = readState(sandbox.slot);
  if (!state) return [];
  const views = new Views(sandbox);
  const open = coversOf(state, "secret").map(({ path }) => path).filter((path) =>
    stat(path) && views.of(path).length && (!views.hasStore || views.isFrail(path))
  );
  if (open.length) return open.map((path) => onlyByCopy(sandbox, path));
  return sandbox.record.askedBinds.filter((it) => !it.copy && state.stoppedFor?.includes(it.source))
    .map(({ source }) => `${source} has held a secret, and only a copy can hide one here`);
}

/**
 * Where case is ignored, `cat .ENV` passes the cover, so the agent must not go on. A file in which
 * nothing is made up, as after `cp .env.example .env`, can wait for the next command.
 */
export function requireHidden(state: CoverState, views: Views): void {
  const open = coversOf(state, "secret").find(({ path, variables }) =>
    variables?.hidden.length !== 0 && views.foldsCase(path) && views.of(path).length && stat(path)
  );
  if (!open) return;
  // A key that a test makes and removes again would otherwise stop every run.
  const sources = views.sandbox.record.askedBinds.map(({ source }) => source)
    .filter((source) => isWithin(open.path, source));
  state.stoppedFor = [...new Set([...state.stoppedFor ?? [], ...sources])];
  throw new Failure(onlyByCopy(views.sandbox, open.path), "Start again, and it gets one.");
}
