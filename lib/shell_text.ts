/** Prepares `.sh` files, and the values that must reach them as shell text. */

import { toByteString } from "./bytes.ts";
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

/** A format for printf that gives back these bytes, of which a shell's word could not hold a NUL. */
export function printfFormat(data: Uint8Array | string): string {
  const octal = (byte: string) => `\\${byte.charCodeAt(0).toString(8).padStart(3, "0")}`;
  return toByteString(data).replace(/[^\n -~]|['%\\]|^-/g, octal);
}

/** Gives a script the first line by which find_leader.sh knows the shell that runs it. */
export const findableAs = (name: string, script: string): string => `#${name}\n${script}`;
