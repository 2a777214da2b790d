/** A workspace that is a subfolder of its repository. */

import { which } from "../../../lib/process.ts";
import type { Host } from "../../host/user.ts";
import { openInert } from "../../git/inert.ts";
import { isWithin, lstat } from "../../../lib/files.ts";
import { join, relative } from "node:path";
import { repositoryOf } from "../../git/layout.ts";
import type { Config } from "../../config/model.ts";
import { harmless } from "../../../lib/errors.ts";

/** Inside, the top of the repository that the workspace is a subfolder of. */
const TOP = "/repository";

async function tracksAny(top: string, prefix: string): Promise<boolean> {
  const { git } = await openInert(top);
  return (await git.run(["--literal-pathspecs", "ls-files", "--", prefix])).bytes.length > 0;
}

/**
 * Git knows a subfolder by its real path, so the workspace is mounted where it lies in its repository.
 * A folder that merely lies in one, as under dotfiles in the home folder, gets nothing of it.
 */
export async function findSubfolder(
  config: Config,
  host: Host,
): Promise<{ config: Config; prefix: string; notice: string } | undefined> {
  const { workspace, mounts, user } = config;
  const top = repositoryOf(workspace.source);
  const isWritten = workspace.mode === "live" && !workspace.readonly && user !== "phantom";
  if (!isWritten || !top || top === workspace.source || isWithin(host.home, top)) return;
  // At the host's own path, it lies where it should already.
  const place = workspace.target === workspace.source ? top : TOP;
  const isInTheWay = ({ target }: { target: string }) =>
    isWithin(target, place) && !isWithin(target, workspace.target) ||
    isWithin(workspace.target, target);
  if (mounts.some(isInTheWay) || isWithin(workspace.target, TOP)) return;
  const prefix = relative(top, workspace.source);
  const isOwn = lstat(join(top, ".git"))!.uid === host.uid;
  if (!isOwn || workspace.exclude.some((it) => /^\/?\.git\/?$/.test(it)) || !which("git")) return;
  if (!await tracksAny(top, prefix).catch(harmless("it then gets nothing of the repository"))) {
    return;
  }
  const moved = <T extends { target: string }>(it: T): T =>
    isWithin(it.target, workspace.target)
      ? { ...it, target: join(place, prefix, relative(workspace.target, it.target)) }
      : it;
  return {
    config: {
      ...config,
      workspace: moved(workspace),
      mounts: mounts.map(moved),
      volumes: config.volumes.map((target) => moved({ target }).target),
    },
    prefix,
    notice:
      `The workspace is part of the repository ${top}, whose whole history git inside can read. ` +
      'To keep that out, add ".git" to workspace.exclude.',
  };
}
