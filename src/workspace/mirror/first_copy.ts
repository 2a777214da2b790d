/** Fills a new copy through tar, which is several times as fast as a file at a time. */

import { type Argv, attempt, run, which } from "../../../lib/process.ts";
import { shellQuote } from "../../../lib/text.ts";
import type { Agreement } from "./agreement.ts";
import { fileFacts, isFile, OPAQUE, type Signature } from "./entry.ts";
import type { Tree } from "./tree.ts";

/** In an agreement, for the copy's identity and its files, until its keeper has first seen them. */
export const UNSEEN = "unseen";

const PACK =
  "-c --null --verbatim-files-from --no-recursion --hard-dereference --mode=u+w,a+rX,ug-s -T -";

/** A few small files are sent in less time than tar's container takes to start. */
function isWorthTar(entries: readonly (readonly [string, Signature | null])[]): boolean {
  return entries.length > 100 ||
    entries.some(([, signature]) => isFile(signature!) && fileFacts(signature!).size > 1024 * 1024);
}

/** macOS's own tar can neither set the modes nor part hard links. */
async function gnuTar(): Promise<string | undefined> {
  for (const name of ["tar", "gtar"].filter(which)) {
    if ((await attempt([name, "--version"])).stdout.includes("GNU tar")) return name;
  }
}

/** `unpack` is a command that unpacks its input into the copy. What tar misses is sent later. */
export async function makeFirstCopy(tree: Tree, agreement: Agreement, unpack: Argv): Promise<void> {
  const began = Date.now();
  const entries = (await tree.changes(false)).entries.filter(([, signature]) =>
    signature !== OPAQUE
  );
  if (!isWorthTar(entries)) return;
  const tar = await gnuTar();
  if (!tar) return;
  const copying = run([
    "/bin/sh",
    "-c",
    `cd ${shellQuote(tree.root)} && ${tar} ${PACK} | "$@"`,
    "sh",
    ...unpack,
  ], {
    input: entries.map(([path]) => `./${path}\0`).join(""),
  });
  agreement.startAfresh(UNSEEN);
  for (const [path, signature] of entries) {
    // One that changed just now may have changed again, with nothing to show for it.
    const isFresh = isFile(signature!) && fileFacts(signature!).mtime > began - 20;
    if (!isFresh) agreement.set(path, { host: signature!, copy: UNSEEN });
  }
  await copying;
  agreement.save();
}

/** Whether the copy's entry is the one that tar made of the host's. tar keeps whole seconds. */
export function isFirstCopyOf(copy: Signature | undefined, host: Signature | undefined): boolean {
  if (!isFile(copy) || !isFile(host)) return copy === host;
  const [a, b] = [fileFacts(copy!), fileFacts(host!)];
  return a.size === b.size && a.mtime === Math.floor(b.mtime / 1000) * 1000;
}
