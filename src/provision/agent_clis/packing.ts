/** An installation as a tar stream, less whatever in it is not part of a program. */

import { linkTarget, list, lstat } from "../../../lib/files.ts";
import { join } from "node:path";
import { END_OF_TAR, tarHeader, tarPadding } from "../../../lib/tar.ts";
import { selectionOf } from "../toolchains/selection.ts";
import type { Installation } from "./installation.ts";

const CHUNK_BYTES = 1024 * 1024;
export const select = selectionOf({ usual: [], parts: ["*"] }, []);

function* content(source: string, size: number): Generator<Uint8Array> {
  using file = Deno.openSync(source);
  for (let left = size; left > 0;) {
    const chunk = new Uint8Array(Math.min(left, CHUNK_BYTES));
    const read = file.readSync(chunk);
    if (!read) throw new Error(`${source} changed while it was being copied`);
    left -= read;
    yield chunk.subarray(0, read);
  }
  yield tarPadding(size);
}

function* entries(source: string, path: string): Generator<Uint8Array> {
  const info = lstat(source)!;
  if (info.isSymlink) return yield tarHeader({ kind: "link", path, target: linkTarget(source)! });
  if (info.isFile) {
    yield tarHeader({ kind: "file", path, mode: info.mode! & 0o100 ? 0o755 : 0o644 }, info.size);
    return yield* content(source, info.size);
  }
  yield tarHeader({ kind: "folder", path });
  for (const name of list(source)) {
    const inner = lstat(join(source, name));
    if (inner && select([...path.split("/"), name], inner, info) === "take") {
      yield* entries(join(source, name), join(path, name));
    }
  }
}

export function* packed({ parts }: Installation): Generator<Uint8Array> {
  for (const { source, path } of parts) yield* entries(source, path);
  yield END_OF_TAR;
}
