/** Reads many blobs with two calls of git. */

import { type Bytes, toByteString } from "../../lib/bytes.ts";
import type { Git } from "../../lib/git.ts";

/** Each one's content by its id. Left out are those that are larger, or that a partial clone lacks. */
export async function readBlobs(
  git: Git,
  oids: readonly string[],
  maxBytes: number,
): Promise<Map<string, Bytes>> {
  const ask = async (option: string, asked: readonly string[]) =>
    asked.length
      ? toByteString((await git.run(["cat-file", option], `${asked.join("\n")}\n`)).bytes)
      : "";
  const small = (await ask("--batch-check", [...new Set(oids)])).split("\n")
    .map((row) => row.split(" "))
    .filter(([, type, size]) => type === "blob" && Number(size) <= maxBytes);
  const output = await ask("--batch=", small.map(([oid]) => oid!));
  let end = -1;
  return new Map(small.map(([oid, , size]) => {
    // A line break comes after each, and another ends the next one's empty heading.
    const start = end + 2;
    end = start + Number(size);
    return [oid!, output.slice(start, end)];
  }));
}
