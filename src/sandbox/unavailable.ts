/** Settings that are understood but that this version cannot enforce. Each one stops the start. */

import { UsageError } from "../../lib/errors.ts";
import { bullets } from "../../lib/text.ts";
import type { Config } from "../config/model.ts";

export function unavailable({ workspace, mounts, tools }: Config): string[] {
  return [
    workspace.mode === "live" && workspace.exclude.length > 0 &&
    "excludes in a live workspace: they work with --snapshot",
    mounts.some(({ exclude }) => exclude.length) && "excludes on a mount: mount a narrower folder",
    tools.length > 0 && "tools: install the agent in the image, or under /usr for the host image",
  ].filter((line) => line !== false);
}

export function refuseUnavailable(config: Config): void {
  const asked = unavailable(config);
  if (!asked.length) return;
  throw new UsageError(`the config asks for what this version cannot do yet:\n${bullets(asked)}`);
}
