/** A covered file or folder as data. */

import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { type Bytes, fromByteString, toByteString } from "../../../../lib/bytes.ts";
import { tar, type TarEntry, untar } from "../../../../lib/tar.ts";

export type Item =
  | { kind: "file"; data: Uint8Array; mode: number }
  | { kind: "link"; target: string };

/** By the path from the top, which for a lone file is "". Folders count only by what is in them. */
export type Contents = Map<string, Item>;

export interface Change {
  name: string;
  before?: Item;
  after?: Item;
}

export const fileOf = (text: Bytes, mode = 0o644): Item => ({
  kind: "file",
  data: fromByteString(text),
  mode,
});

export const textOf = (item?: Item): Bytes => item?.kind === "file" ? toByteString(item.data) : "";

export const isProgram = (item?: Item): boolean => item?.kind === "file" && !!(item.mode & 0o100);

/** Of a mode, only whether it may be run counts, as in git. */
export function isSame(a?: Item, b?: Item): boolean {
  return a?.kind === "file" && b?.kind === "file"
    ? isProgram(a) === isProgram(b) && Buffer.compare(a.data, b.data) === 0
    : a?.kind === "link" && b?.kind === "link"
    ? a.target === b.target
    : !a && !b;
}

export function digestOf(path: string, ...items: (Item | undefined)[]): string {
  const hash = createHash("sha256").update(path);
  for (const item of items) {
    const data = item?.kind === "file" ? item.data : Buffer.from(item?.target ?? "");
    hash.update(`\0${item?.kind} ${isProgram(item)} ${data.length}\0`).update(data);
  }
  return hash.digest("hex").slice(0, 32);
}

/** Removals come first, since a folder may take a file's place. */
export function changesBetween(before: Contents, after: Contents): Change[] {
  return [...new Set([...before.keys(), ...after.keys()])].sort()
    .map((name) => ({ name, before: before.get(name), after: after.get(name) }))
    .filter((it) => !isSame(it.before, it.after))
    .sort((a, b) => Number(!!a.after) - Number(!!b.after));
}

export function withChanges(contents: Contents, changes: readonly Change[]): Contents {
  const changed = new Map(contents);
  for (const { name, after } of changes) after ? changed.set(name, after) : changed.delete(name);
  return changed;
}

export function toArchive(contents: Contents): Uint8Array {
  return tar([...contents].map(([name, item]): TarEntry => ({ ...item, path: `./top/${name}` })));
}

/** For an archive of one file or folder, whatever that is called. */
export async function fromArchive(archive: Uint8Array): Promise<Contents> {
  return new Map((await untar(archive)).flatMap((entry): [string, Item][] => {
    const name = entry.path.split("/").slice(2).join("/");
    return entry.kind === "file"
      ? [[name, { kind: "file", data: entry.data, mode: entry.mode! & 0o777 }]]
      : entry.kind === "link"
      ? [[name, { kind: "link", target: entry.target }]]
      : [];
  }));
}
