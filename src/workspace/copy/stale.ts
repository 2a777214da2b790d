/** Tells a path that has changed under a read or a write from one at which that has failed. */

import type { Setback } from "./end.ts";
import { fileFacts, isFile, type Signature } from "./signature.ts";

/** The path is not as the request expects. */
export class Stale extends Error {}

export function setbackOf(error: unknown): Setback {
  const { NotFound, AlreadyExists } = Deno.errors;
  if ([Stale, NotFound, AlreadyExists].some((it) => error instanceof it)) {
    return { result: "stale" };
  }
  const words = (error as Error).message.replace(/ \(os error.*/s, "");
  return { result: "failed", reason: words[0]!.toLowerCase() + words.slice(1) };
}

/** A log is never twice the same, so what it held when it was seen is what crosses. */
export function isOrHasGrown(seen: Signature, now?: Signature): boolean {
  if (seen === now || !isFile(now)) return seen === now;
  const [before, after] = [fileFacts(seen), fileFacts(now!)];
  return before.inode === after.inode && after.size > before.size;
}
