/** Where an agent CLI's files are, inside and on the host. */

import { join } from "node:path";
import type { ToolFacts } from "./tools.ts";
import type { Host } from "../../host/user.ts";

/** These are root's, in the container's own layer. */
export const LAUNCHERS = "/opt/tools/launchers";
export const PROGRAMS = "/opt/tools/programs";
/** With the host image, our store of them is mounted here, and they need no copying. */
export const STORED_PROGRAMS = "/opt/tools/store";

export const programStore = ({ cacheDir }: Pick<Host, "cacheDir">): string =>
  join(cacheDir, "agents");

/** For each tool, copies of the user's files, laid out as in a home. */
export const COPIES = "/opt/tools/setup";

/** Claude Code's name for the folder of a project's conversations. */
export const projectSlug = (path: string): string => path.replace(/[^A-Za-z\d]/g, "-");

/** From HOME: the file that has the project's path as the agent last knew it. */
export const pathMark = (tool: string): string => `.local/state/project-path/${tool}`;

export function folderOnHost(
  { folder }: Pick<ToolFacts, "folder">,
  { env, home }: Pick<Host, "env" | "home">,
): string {
  const moved = folder?.variable && env[folder.variable];
  if (moved?.startsWith("/")) return moved;
  const config = env.XDG_CONFIG_HOME?.startsWith("/") && /^\.config\/(.*)/.exec(folder?.name ?? "");
  return config ? join(env.XDG_CONFIG_HOME!, config[1]!) : join(home, folder?.name ?? "");
}

/** For a path of the table's: where it is on the host, and from HOME inside. */
export function placesOf(
  tool: ToolFacts & { account?: { folder: string } },
  path: string,
  host: Host,
): { from: string; to: string } {
  const rest = path.replace(/^~\/|\/$/g, "");
  return path.startsWith("~/") ? { from: join(host.home, rest), to: rest } : {
    from: join(tool.account?.folder || folderOnHost(tool, host), rest),
    to: join(tool.folder!.name, rest),
  };
}
