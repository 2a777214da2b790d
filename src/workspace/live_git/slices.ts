/** What a sandbox's own git is made of. */

import { TEXT_BY_NAME } from "../../sandbox/record.ts";
import { hasHostPath, type Sandbox } from "../../sandbox/sandbox.ts";
import { changedAt, realPath } from "../../../lib/files.ts";
import { slice } from "../../sandbox/slice.ts";
import type { SupervisorCall } from "../../sandbox/supervisor_calls.ts";
import * as v from "valibot";

/** Each holds a git folder of the sandbox's own, by its place inside. */
export const GIT_VOLUMES = slice("gitVolumes", "sandbox", v.optional(TEXT_BY_NAME, {}));

/** Inside, where the git folders for nested repositories are. Only root can replace one. */
export const NESTED_FOLDERS = "/var/lib/own-git/nested";

/** The volume at that place. A container that was made with no nested repository in sight has none. */
export const NESTED_VOLUME = slice("nestedGitVolume", "sandbox", v.optional(v.string()));

/** Has each nested repository's git folder mounted and filled. */
export const COVER_NESTED: SupervisorCall<object, void> = { name: "cover-nested" };

/** In HOME inside, what git there is given of the user's global settings. */
export const SETTINGS_FOLDER = ".git-from-host";

/** The files of the user's that the global git settings inside were made from, with their times. */
export const GIT_SETTINGS = slice(
  "gitSettings",
  "container",
  v.optional(v.record(v.string(), v.number())),
);

/** Whether the remotes in the project's git config inside lead to the gateway. */
export const ROUTES_REMOTES = slice("routesRemotes", "container", v.optional(v.boolean(), false));

export function gitVolumesOf(sandbox: Sandbox): string[] {
  return Object.values(sandbox.read(GIT_VOLUMES)).concat(sandbox.read(NESTED_VOLUME) ?? []);
}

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
