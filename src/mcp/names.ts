/** The names under which tools are served. Model APIs take `[a-zA-Z0-9_-]{1,64}` and no other. */

import { encode } from "../../lib/bytes.ts";

const MAX_LENGTH = 64;

/** FNV-1a. It only has to tell names apart, and to give the same answer in every session. */
function shortHash(text: string): string {
  let hash = 0x811c9dc5;
  for (const byte of encode(text)) hash = Math.imul(hash ^ byte, 0x01000193);
  return (hash >>> 8).toString(16).padStart(6, "0");
}

export function servedName(
  server: string,
  tool: string,
  taken: { has(name: string): boolean },
): string {
  const plain = `${server}__${tool}`;
  const stem = plain.replace(/[^\w-]/g, "_");
  let name = plain;
  for (let salt = 0; !/^[\w-]{1,64}$/.test(name) || taken.has(name); salt++) {
    name = `${stem.slice(0, MAX_LENGTH - 7)}_${shortHash(`${server}\0${tool}\0${salt}`)}`;
  }
  return name;
}
