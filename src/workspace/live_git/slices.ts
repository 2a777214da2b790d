/** What a sandbox's own git is made of. */

import { TEXT_BY_NAME } from "../../sandbox/record.ts";
import { hasHostPath, type Sandbox } from "../../sandbox/sandbox.ts";
import { changedAt, realPath } from "../../../lib/files.ts";
import { slice } from "../../sandbox/slice.ts";
import * as v from "valibot";

/** Each holds a git folder of the sandbox's own, by its place inside. */
export const GIT_VOLUMES = slice("gitVolumes", "sandbox", v.optional(TEXT_BY_NAME, {}));

/** The files of the user's that the global git settings inside were made from, with their times. */
export const GIT_SETTINGS = slice(
  "gitSettings",
  "container",
  v.optional(v.record(v.string(), v.number())),
);

/** Whether the remotes in the project's git config inside lead to the gateway. */
export const ROUTES_REMOTES = slice("routesRemotes", "container", v.optional(v.boolean(), false));

/** Whether there is a repository to carry git's state to, or could come to be. */
export function hasGit({ record }: Sandbox): boolean {
  return record.stage !== "planned" && record.askedBinds.some(({ readonly }) => !readonly);
}

/** A snapshot and a phantom learn nothing of the user. */
export function hasGitSettings(sandbox: Sandbox): boolean {
  const given = sandbox.read(GIT_SETTINGS);
  if (!given) return !hasHostPath(sandbox.record);
  return Object.entries(given).every(([path, time]) => changedAt(realPath(path)) === time);
}
