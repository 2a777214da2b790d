/** Reads the files of one side of a mirror, each only while it is the one that was listed. */

import { createHash } from "node:crypto";
import { Pacer } from "../../../lib/time.ts";
import { secretNameOf } from "../../host/likely_secrets.ts";
import { type End, type FilePiece, parentOf, type Setback } from "./end.ts";
import { type Signature, signatureOf } from "./signature.ts";
import type { Tree } from "./tree.ts";
import { isOrHasGrown, setbackOf, Stale } from "./stale.ts";

/** Whatever was opened must be the very file that was seen, before and after it is read. */
async function withFile(
  tree: Tree,
  { path, signature, offset }: FilePiece,
  checked: Set<string>,
  use: (fill: (into: Uint8Array) => void) => Promise<void> | void,
): Promise<Setback | null> {
  // What was judged to be no secret could have been rewritten, and be one now.
  const isAsSeen = (now?: Signature) =>
    now === signature || isOrHasGrown(signature, now) && !secretNameOf(tree.full(path));
  try {
    // Opening a pipe that has taken the file's place would hang.
    if (!tree.isRealFolder(parentOf(path), checked)) throw new Stale();
    if (!isAsSeen(tree.look(path)[0])) throw new Stale();
    using file = Deno.openSync(tree.full(path));
    if (offset) file.seekSync(offset, Deno.SeekMode.Start);
    await use((into) => {
      for (let done = 0, read; done < into.length; done += read) {
        if (!(read = file.readSync(into.subarray(done)))) throw new Stale();
      }
    });
    if (!isAsSeen(signatureOf(file.statSync()))) throw new Stale();
    return null;
  } catch (error) {
    const setback = setbackOf(error);
    if (setback.result === "stale") tree.distrust(parentOf(path));
    return setback;
  }
}

export async function readPieces(tree: Tree, pieces: FilePiece[]): ReturnType<End["read"]> {
  const bytes = new Uint8Array(pieces.reduce((sum, { length }) => sum + length, 0));
  const [checked, setbacks] = [new Set<string>(), [] as (Setback | null)[]];
  let end = 0;
  for (const piece of pieces) {
    const into = bytes.subarray(end, end + piece.length);
    setbacks.push(await withFile(tree, piece, checked, (fill) => fill(into)));
    if (!setbacks.at(-1)) end += piece.length;
  }
  return { setbacks, bytes: bytes.subarray(0, end) };
}

export async function digestPieces(tree: Tree, pieces: FilePiece[]): Promise<(string | Setback)[]> {
  const [checked, pacer, buffer] = [new Set<string>(), new Pacer(), new Uint8Array(256 * 1024)];
  const digests = [];
  for (const piece of pieces) {
    const hash = createHash("sha256");
    const setback = await withFile(tree, piece, checked, async (fill) => {
      for (let left = piece.length; left > 0; left -= buffer.length) {
        if (pacer.isDueAfter()) await pacer.rest();
        fill(buffer.subarray(0, left));
        hash.update(buffer.subarray(0, left));
      }
    });
    digests.push(setback ?? hash.digest("hex"));
  }
  return digests;
}
