/** Writes POSIX tar archives, with pax headers for names that do not fit. */

import { concat } from "./bytes.ts";

export type TarEntry =
  & { path: string; mode?: number; uid?: number; gid?: number }
  & ({ kind: "folder" } | { kind: "link"; target: string } | { kind: "file"; data: Uint8Array });

const BLOCK = 512;
const encode = (text: string): Uint8Array => new TextEncoder().encode(text);

function member(type: string, name: string, mode: number, data: Uint8Array): Uint8Array[] {
  const header = new Uint8Array(BLOCK);
  const octal = (value: number, offset: number, width: number) =>
    header.set(encode(value.toString(8).padStart(width - 1, "0")), offset);
  header.set(encode(name).subarray(0, 100));
  octal(mode, 100, 8);
  octal(0, 108, 8);
  octal(0, 116, 8);
  octal(data.length, 124, 12);
  octal(0, 136, 12);
  header.set(encode(`        ${type}`), 148);
  header.set(encode("ustar\x0000"), 257);
  header[154] = 0;
  octal(header.reduce((sum, byte) => sum + byte, 0x20), 148, 7);
  return [header, data, new Uint8Array(-data.length & (BLOCK - 1))];
}

/** A pax record starts with its own length in bytes, the digits included. */
function paxRecord([key, value]: [string, string | number]): string {
  const rest = ` ${key}=${value}\n`;
  const size = encode(rest).length;
  return `${size + String(size + String(size).length).length}${rest}`;
}

export function tar(entries: readonly TarEntry[]): Uint8Array {
  const blocks = entries.flatMap((entry) => {
    const { path, uid = 0, gid = 0, kind } = entry;
    const fields = { path, uid, gid, ...(kind === "link" ? { linkpath: entry.target } : {}) };
    const type = { file: "0", link: "2", folder: "5" }[kind];
    const mode = entry.mode ?? (kind === "file" ? 0o644 : 0o755);
    return [
      ...member("x", "pax", 0o644, encode(Object.entries(fields).map(paxRecord).join(""))),
      ...member(type, path, mode, kind === "file" ? entry.data : new Uint8Array()),
    ];
  });
  return concat([...blocks, new Uint8Array(2 * BLOCK)]);
}
