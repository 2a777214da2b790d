/** Cheap ways to tell that a covered file or folder is still what it was. */

import { createHash } from "node:crypto";
import { join } from "node:path";
import { changeTime, ifReadable, walk } from "../../../../lib/files.ts";
import { holdsPackages } from "../../paths/run_names.ts";
import { MAX_COVER_FILES } from "./pinned.ts";

/** Deno gives ctime to the second, so within this time a file could change again and keep its stamp. */
const SETTLING_MS = 1100;
const UNSETTLED = "*";

export const infoOf = (path: string): Deno.FileInfo | undefined =>
  ifReadable(() => Deno.lstatSync(path));

/** It outlasts a rename, and a file that gets the same inode later has another. */
export function identityOf(path: string): string | undefined {
  const info = infoOf(path);
  return info && `${info.ino} ${info.birthtime?.getTime() ?? 0}`;
}

export const isSettling = ({ ctime }: Deno.FileInfo): boolean =>
  Math.abs(Date.now() - ctime!.getTime()) < SETTLING_MS;

/** It changes once more when the file has settled, so that whoever relies on it reads that again. */
export function fileStamp(path: string, info = infoOf(path)): string {
  if (!info) return "absent";
  const facts = [info.ino, info.size, info.mode, info.nlink, changeTime(info)];
  return facts.join(" ") + (isSettling(info) ? UNSETTLED : "");
}

export const isUnsettled = (stamp = ""): boolean => stamp.endsWith(UNSETTLED);
export const settled = (stamp: string): string => stamp.replaceAll(UNSETTLED, "");

/** The top, and what lies in it. */
export function infosIn(top: string): (Deno.FileInfo | undefined)[] {
  const infos = [infoOf(top)];
  if (!infos[0]?.isDirectory) return infos;
  walk(top, 2 * MAX_COVER_FILES, ({ name }, folder) => {
    infos.push(infoOf(join(folder, name)));
    return !holdsPackages(name);
  });
  return infos;
}

export function treeStamp(top: string): string {
  const stamps = infosIn(top).map((info) => fileStamp("", info));
  return createHash("sha1").update(settled(stamps.join())).digest("base64") +
    (stamps.some(isUnsettled) ? UNSETTLED : "");
}
