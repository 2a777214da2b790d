import { toByteString, toText } from "../../../../lib/bytes.ts";
import { attempt } from "../../../../lib/process.ts";
import { infoOf } from "../store/stamps.ts";

export interface Names {
  paths: string[];
  /** Where another could be: in a folder that the user owns and cannot list, or under a name that is no UTF-8. */
  unreachable: string[];
}

/** Every name that a file has under `roots`, even in the folders that no other search enters. */
export async function findByInode(roots: readonly string[], inode: string): Promise<Names> {
  const closed = ["-type", "d", "-user", `${Deno.uid()}`, "!", "-perm", "-500"];
  // It fails for each folder of another owner's, which the agent cannot have moved anything into.
  const { bytes } = await attempt(
    ["find", ...roots, ...closed, "-prune", "-print0", "-o", "-inum", inode, "-print0"],
  );
  const found = toByteString(bytes).split("\0").slice(0, -1).map(toText);
  const isFile = (path: string) => infoOf(path)?.isFile === true;
  return {
    paths: found.filter(isFile),
    unreachable: found.filter((it) => !isFile(it) && `${infoOf(it)?.ino}` !== inode),
  };
}
