/** Writes and reads POSIX tar archives, with pax headers for names that do not fit, and joins them. */

import { type Bytes, concat, encode, fromByteString, toByteString, toText } from "./bytes.ts";

type Attributes = { path: string; mode?: number; uid?: number; gid?: number };

export type TarEntry =
  & Attributes
  & ({ kind: "folder" } | { kind: "link"; target: string } | { kind: "file"; data: Uint8Array });

const BLOCK = 512;
export const END_OF_TAR = new Uint8Array(2 * BLOCK);
const MAX_HEADER_BYTES = 1024 * 1024;

function ustar(type: string, name: string, mode: number, size: number): Uint8Array {
  const header = new Uint8Array(BLOCK);
  const octal = (value: number, offset: number, width: number) =>
    header.set(encode(value.toString(8).padStart(width - 1, "0")), offset);
  header.set(encode(name).subarray(0, 100));
  octal(mode, 100, 8);
  octal(0, 108, 8);
  octal(0, 116, 8);
  octal(size, 124, 12);
  octal(0, 136, 12);
  header.set(encode(`        ${type}`), 148);
  header.set(encode("ustar\x0000"), 257);
  header[154] = 0;
  octal(header.reduce((sum, byte) => sum + byte, 0x20), 148, 7);
  return header;
}

export const tarPadding = (size: number): Uint8Array => new Uint8Array(-size & (BLOCK - 1));

/** A pax record starts with its own length in bytes, the digits included. */
function paxHeader(fields: Record<string, Bytes | number>): Uint8Array[] {
  const records = Object.entries(fields).map(([key, value]) => {
    const rest = ` ${key}=${value}\n`;
    return `${rest.length + String(rest.length + String(rest.length).length).length}${rest}`;
  });
  const data = fromByteString(records.join(""));
  return [ustar("x", "pax", 0o644, data.length), data, tarPadding(data.length)];
}

/** What goes before an entry's `size` bytes. */
export function tarHeader(entry: TarEntry | Attributes & { kind: "file" }, size = 0): Uint8Array {
  const { path, uid = 0, gid = 0, kind } = entry;
  const fields = {
    path: toByteString(path),
    uid,
    gid,
    ...kind === "link" && { linkpath: toByteString(entry.target) },
  };
  const type = { file: "0", link: "2", folder: "5" }[kind];
  const mode = entry.mode ?? (kind === "file" ? 0o644 : 0o755);
  return concat([...paxHeader(fields), ustar(type, path, mode, size)]);
}

export function tar(entries: readonly TarEntry[]): Uint8Array {
  const blocks = entries.flatMap((entry) => {
    const data = entry.kind === "file" ? entry.data : new Uint8Array();
    return [tarHeader(entry, data.length), data, tarPadding(data.length)];
  });
  return concat([...blocks, END_OF_TAR]);
}

class Input {
  #rest: Uint8Array = new Uint8Array();

  constructor(readonly chunks: AsyncIterator<Uint8Array>) {}

  async hasMore(): Promise<boolean> {
    while (!this.#rest.length) {
      const { done, value } = await this.chunks.next();
      if (done) return false;
      this.#rest = value;
    }
    return true;
  }

  async *pieces(size: number): AsyncGenerator<Uint8Array> {
    for (let left = size; left > 0;) {
      if (!await this.hasMore()) throw new Error("the tar archive is cut short");
      const piece = this.#rest.subarray(0, left);
      [this.#rest, left] = [this.#rest.subarray(piece.length), left - piece.length];
      yield piece;
    }
  }

  async take(size: number): Promise<Bytes> {
    if (size > MAX_HEADER_BYTES) throw new Error("the tar archive has a header of over 1 MiB");
    return toByteString(concat(await Array.fromAsync(this.pieces(size))));
  }

  async drain(): Promise<void> {
    while (await this.hasMore()) this.#rest = new Uint8Array();
  }
}

function parsePax(text: Bytes): Record<string, Bytes> {
  const fields: [string, Bytes][] = [];
  for (let at = 0, size; (size = parseInt(text.slice(at, at + 20))) > 0; at += size) {
    const [, key = "", value = ""] = /^\d+ ([^=]*)=(.*)\n$/s.exec(text.slice(at, at + size)) ?? [];
    fields.push([key, value]);
  }
  return Object.fromEntries(fields);
}

const untilNul = (text: Bytes): Bytes => text.split("\0", 1)[0]!;

/** In octal, or in base 256 where that would not fit. */
function sizeOf(header: Bytes): number {
  const field = header.slice(124, 136);
  const size = field[0] === "\x80"
    ? [...field.slice(1)].reduce((sum, byte) => sum * 256 + byte.charCodeAt(0), 0)
    : parseInt(field, 8);
  if (size >= 0) return size;
  throw new Error("that is no tar archive");
}

interface Header {
  /** The block itself, as it was read. */
  block: Bytes;
  type: string;
  path: Bytes;
  link: Bytes;
  size: number;
}

const padded = (size: number): number => Math.ceil(size / BLOCK) * BLOCK;

/** The caller takes each member's padded bytes from `input`, before it asks for the next. */
async function* headers(input: Input): AsyncGenerator<Header> {
  let given: Record<string, Bytes> = {};
  while (await input.hasMore()) {
    const block = await input.take(BLOCK);
    if (!/[^\0]/.test(block)) return await input.drain();
    const type = block[156]!;
    if ("xLK".includes(type)) {
      const text = (await input.take(padded(sizeOf(block)))).slice(0, sizeOf(block));
      const long = { [type === "L" ? "path" : "linkpath"]: untilNul(text) };
      given = { ...given, ...type === "x" ? parsePax(text) : long };
      continue;
    }
    const prefix = block.startsWith("ustar\0", 257) ? untilNul(block.slice(345, 500)) : "";
    const path = given.path ?? `${prefix && `${prefix}/`}${untilNul(block.slice(0, 100))}`;
    const link = given.linkpath ?? untilNul(block.slice(157, 257));
    yield { block, type, path, link, size: given.size ? Number(given.size) : sizeOf(block) };
    given = {};
  }
}

const isFile = (type: string): boolean => "07\0".includes(type);

/** The files and links of an archive that fits in memory. A hard link becomes a file of its own. */
export async function untar(archive: Uint8Array): Promise<TarEntry[]> {
  const input = new Input(ReadableStream.from([archive])[Symbol.asyncIterator]());
  const entries = new Map<Bytes, TarEntry>();
  for await (const { block, type, path, link, size } of headers(input)) {
    const data = concat(await Array.fromAsync(input.pieces(padded(size)))).subarray(0, size);
    const named = { path: toText(path), mode: parseInt(block.slice(100, 108), 8) };
    if (isFile(type)) entries.set(path, { ...named, kind: "file", data });
    else if (type === "2") entries.set(path, { ...named, kind: "link", target: toText(link) });
    else if (type === "1") entries.set(path, { ...entries.get(link)!, ...named });
  }
  return [...entries.values()];
}

export interface Member {
  path: Bytes;
  size: number;
  kind: "file" | "hard link" | "other";
  /** For a hard link, the earlier member that has its content. */
  twin?: Bytes;
}

/**
 * The members of an archive that `takes` accepts, each put under `folder` and given to `owner`. The
 * end is left off, so that more can follow.
 */
export async function* refiled(
  archive: AsyncIterable<Uint8Array>,
  folder: string,
  { uid, gid }: { uid: number; gid: number },
  takes: (member: Member) => boolean = () => true,
): AsyncGenerator<Uint8Array> {
  const input = new Input(archive[Symbol.asyncIterator]());
  const refile = (name: Bytes) =>
    `${folder && `${toByteString(folder)}/`}${name.replace(/^(\.?\/|\.$)+/, "")}`;
  for await (const { block, type, path, link, size } of headers(input)) {
    const linkpath = type === "1" ? refile(link) : link;
    const fields = { path: refile(path) || ".", size, uid, gid, uname: "", gname: "" };
    const kind = type === "1" ? "hard link" : isFile(type) ? "file" : "other";
    const isTaken = takes({
      path: fields.path,
      size,
      kind,
      twin: type === "1" ? linkpath : undefined,
    });
    if (isTaken) {
      yield concat([...paxHeader({ ...fields, ...link && { linkpath } }), fromByteString(block)]);
    }
    for await (const piece of input.pieces(padded(size))) if (isTaken) yield piece;
  }
}
