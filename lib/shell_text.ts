/** Prepares `.sh` files, and the values that must reach them as shell text. */

import { encode } from "./bytes.ts";
import { shellQuote } from "./text.ts";

/**
 * Joins files, less their comments. A script shows in the list of processes inside, where its prose
 * would tell a snapshot's agent about us, and be matched by a `pkill -f` that is meant for another.
 */
export function joinScripts(...files: string[]): string {
  return files.join("").replace(/^ *# .*\n|^#?\n/gm, "");
}

/** A line that calls a program or a function with these very words. */
export function shellCall(...words: readonly string[]): string {
  return words.map(shellQuote).join(" ");
}

const [QUOTE, PERCENT, BACKSLASH, HYPHEN] = [39, 37, 92, 45];
const SPECIAL = [QUOTE, PERCENT, BACKSLASH];

/** A format for printf that gives back these bytes, of which a shell's word could not hold a NUL. */
export function printfFormat(data: Uint8Array | string): string {
  const bytes = typeof data === "string" ? encode(data) : data;
  // By hand, since a regular expression takes a tenth of a start over Java's store of authorities.
  const format = new Uint8Array(4 * bytes.length);
  let length = 0;
  for (const byte of bytes) {
    const isPlain = (byte === 10 || byte >= 32 && byte < 127) && !SPECIAL.includes(byte) &&
      (length > 0 || byte !== HYPHEN);
    format[length++] = isPlain ? byte : BACKSLASH;
    for (let shift = 6; !isPlain && shift >= 0; shift -= 3) {
      format[length++] = 48 + (byte >> shift & 7);
    }
  }
  return new TextDecoder().decode(format.subarray(0, length));
}

/** Gives a script the first line by which find_leader.sh knows the shell that runs it. */
export const findableAs = (name: string, script: string): string => `#${name}\n${script}`;
