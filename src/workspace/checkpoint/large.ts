/**
 * Keeps a large file without copying it. A reflink is a file of its own. A hard link outlasts the
 * deletion or replacement of the project's file, but shares a write in place, so it is checked
 * before it is put back.
 */

import type { Bytes } from "../../../lib/bytes.ts";
import { ifReadable, lstat, makePrivateFolder, remove } from "../../../lib/files.ts";
import type { Entry } from "../../../lib/git.ts";
import { sha256 } from "../../../lib/hash.ts";
import { attempt } from "../../../lib/process.ts";
import { stampOf } from "../../../lib/stamps.ts";
import { waitingFor } from "../../../lib/waiting.ts";
import { onHost } from "./disk.ts";
import type { LargeFile } from "./record.ts";
import type { Store } from "./store.ts";

/** A larger one is known by its size and its time, since reading it would hold up a start. */
const MAX_HASHED_BYTES = 2_000_000_000;

/** Stands where a tree's entry would. */
export const entryOf = ({ mode, version }: LargeFile): Entry => `large ${mode} ${version}`;
export const isLarge = (entry?: Entry): boolean => !!entry?.startsWith("large ");

export async function linkName(file: Pick<LargeFile, "path" | "version">): Promise<string> {
  return `large/${(await sha256(file.path)).slice(0, 16)}-${file.version}`;
}

async function versionOf(path: string): Promise<string> {
  using file = await Deno.open(path);
  const { size, mtime } = await file.stat();
  if (size > MAX_HASHED_BYTES) return `${size}-${Number(mtime)}`;
  const hash = (await import("node:crypto")).createHash("sha256");
  const buffer = new Uint8Array(1 << 22);
  for (let read; (read = await file.read(buffer));) hash.update(buffer.subarray(0, read));
  return hash.digest("hex");
}

/** Says how it was done. Neither way leads to another filesystem. */
async function link(from: string, to: string): Promise<"reflink" | "hard link" | undefined> {
  // On a Mac, `cp -c` copies the bytes where it cannot clone them.
  const isNear = Deno.lstatSync(from).dev === lstat(to.replace(/\/[^/]*$/, ""))?.dev;
  const flag = Deno.build.os === "darwin" ? isNear && "-c" : "--reflink=always";
  if (flag && (await attempt(["cp", "-Pp", flag, from, to])).code === 0) return "reflink";
  remove(to);
  return ifReadable(() => (Deno.linkSync(from, to), "hard link" as const));
}

/** With the `stamp` of the project's file when it was read. */
export type SeenFile = LargeFile & { stamp: string };

/** Nothing if it cannot be linked. */
export async function keepLarge(
  store: Store,
  path: Bytes,
  known?: SeenFile,
): Promise<SeenFile | undefined> {
  const source = onHost(store.root, path);
  const isStored = known && lstat(store.path(await linkName(known)));
  if (isStored && known.stamp === stampOf(source)) return known;
  // To link it again would give it a new ctime, and the next scan would read it once more.
  const isLinked = isStored && known.isShared && isStored.ino === lstat(source)?.ino;
  const draft = store.path("large/draft");
  makePrivateFolder(store.path("large"));
  remove(draft);
  const how = isLinked ? "hard link" : await link(source, draft);
  if (!how) return undefined;
  const [kept, stamp] = [isLinked ? store.path(await linkName(known)) : draft, stampOf(source)];
  const { isFile, mode } = Deno.lstatSync(kept);
  if (!isFile) return undefined;
  const version = await waitingFor("a large file to be read", versionOf(kept));
  const file = { path, version, mode: mode! & 0o777, isShared: how === "hard link" };
  const isSteady = stampOf(source) === stamp;
  if (!isLinked || version !== known.version) {
    Deno.renameSync(kept, store.path(await linkName(file)));
    remove(draft);
  }
  return { ...file, stamp: isSteady ? stampOf(source) : "" };
}

/** A write within the second of the last change could leave the stamp as it is. */
export function withSureStamp(store: Store, file: SeenFile): SeenFile {
  const isSure = stampOf(onHost(store.root, file.path), Date.now()) === file.stamp;
  return isSure ? file : { ...file, stamp: "" };
}

/** Whether what is kept is still what the file held. */
export async function isIntact(store: Store, file: LargeFile): Promise<boolean> {
  const kept = store.path(await linkName(file));
  return !!lstat(kept) && (!file.isShared || await versionOf(kept) === file.version);
}

/** A file must be at its path, and so have shown that no link is on the way there. */
export async function restoreLarge(store: Store, file: LargeFile): Promise<void> {
  const [kept, target] = [store.path(await linkName(file)), onHost(store.root, file.path)];
  Deno.removeSync(target);
  // The project may have moved to another filesystem since.
  if (!await link(kept, target)) {
    const { atime, mtime } = Deno.statSync(kept);
    await Deno.copyFile(kept, target);
    Deno.utimeSync(target, atime!, mtime!);
  }
  Deno.chmodSync(target, file.mode);
}
