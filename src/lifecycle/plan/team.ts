/** A project that the user may write only as a member of a group. */

import { stat } from "../../../lib/files.ts";
import type { Config } from "../../config/model.ts";
import type { EngineFacts } from "../../engine/facts.ts";
import { projectGroups } from "./groups.ts";
import type { Host } from "../../host/user.ts";
import type { Unshared } from "../../sandbox/asked_mounts.ts";

interface TeamAccess {
  /** For the container. */
  groups: number[];
  /** Whether the project's folder is another user's, which git would take amiss. */
  isOthers: boolean;
  unshared: Unshared[];
  notices: string[];
}

export async function teamAccess(
  { workspace, user }: Config,
  engine: EngineFacts,
  host: Host,
): Promise<TeamAccess> {
  const { source, mode, readonly } = workspace;
  const isWritten = mode === "live" && !readonly && user !== "phantom" && !engine.remote;
  const { ids, refused } = isWritten ? await projectGroups(source, host) : { ids: [], refused: [] };
  // A rootless engine could pass only all of the user's groups, or none.
  const isCopied = ids.length > 0 && engine.rootless;
  const notices = [
    isCopied && "You write this project through a group, which a rootless engine cannot pass on, " +
      "so the sandbox gets a copy that is kept in step.",
    ...refused.map((name) =>
      `Files that you write through the group ${name} are read-only inside, since that group has other powers too.`
    ),
  ];
  return {
    groups: isCopied ? [] : ids,
    isOthers: isWritten && stat(source)!.uid !== host.uid,
    unshared: isCopied ? [{ source, isFile: false }] : [],
    notices: notices.filter((it) => it !== false),
  };
}
