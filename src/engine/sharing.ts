/**
 * Whether a remote engine sees a path of ours. That the path exists there proves nothing: another
 * machine may have a clone of its own in the same place.
 */

import { ancestry, remove, stat } from "../../lib/files.ts";
import { randomHex } from "../../lib/hash.ts";
import { join } from "node:path";
import { attempt, run } from "../../lib/process.ts";
import type { Bind } from "./container.ts";
import type { Engine } from "./engine.ts";
import { helperArgv, type HelperOptions } from "./helpers.ts";
import IS_SHARED from "./is_shared.sh" with { type: "text" };

/** Leaves an empty file in a folder, if it is one that we can write to. */
function leaveMark(folder: string, name: string): boolean {
  try {
    Deno.openSync(join(folder, name), { write: true, createNew: true }).close();
    return true;
  } catch {
    // Its size and time are compared instead.
    return false;
  }
}

/**
 * `as` is the container that looks. A share counts for a writable mount only if its user can write
 * there. With a `markPrefix`, a file of that name is put in the folder for a moment.
 */
export async function isShared(
  engine: Engine,
  { source, readonly }: Bind,
  as: HelperOptions,
  markPrefix?: string,
): Promise<boolean> {
  // One that is missing will be made.
  const path = ancestry(source).find(stat)!;
  const name = `${markPrefix}${randomHex(8)}`;
  const mark = markPrefix && leaveMark(path, name) ? name : "";
  try {
    const { size, mtime } = stat(path)!;
    const expected = `${size}:${Math.floor(mtime!.getTime() / 1000)}`;
    const command = ["/bin/sh", "-c", IS_SHARED, "sh", mark, expected, readonly ? "ro" : "rw"];
    const mounts = [{ source: path, target: "/tried", readonly }];
    const { code, stdout } = await attempt(
      await helperArgv(engine, "shareProbe", command, { ...as, mounts }),
    );
    // Each engine has its own words for a path that it lacks. Any other failure happens again here.
    if (code !== 0) await run(await helperArgv(engine, "shareProbe", command, as));
    return stdout.trim() === "shared";
  } finally {
    if (mark) remove(join(path, mark));
  }
}
