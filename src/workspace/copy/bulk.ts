/**
 * Thousands of new files go in through tar, which takes half the processor time that we do: Deno
 * resolves the whole path of each file that it opens. Nothing comes out this way, since the agent's
 * archive is never unpacked on the host.
 */

import { type Argv, attempt, run, runStreaming, streamed, which } from "../../../lib/process.ts";
import { secretNameOf } from "../../host/likely_secrets.ts";
import { type Operation, parentOf } from "./end.ts";
import { fileFacts, isFile } from "./signature.ts";

/** Fewer are sent in less time than tar's container takes to start. */
export const BULK_FILES = 1000;
/** tar writes no draft, so a larger file goes the usual way, unless its whole folder is new. */
const MAX_FILE_BYTES = 1024 * 1024;

const PACK = "--create --format=pax --pax-option=delete=atime,delete=ctime --mode=ug-s,-t " +
  "--hard-dereference --no-recursion --null --verbatim-files-from --files-from=-";

/** It fails rather than replace a file that the agent has made meanwhile. */
export const UNPACK = "tar --extract --keep-old-files --preserve-permissions --no-same-owner -C"
  .split(" ");

/** tar reads whatever is there by then, so it gets no file that could have become a secret. */
export function suitsTar({ path, expected, wanted, twin, isInNewFolder }: Operation): boolean {
  return !expected && !twin && isFile(wanted) && parentOf(path) !== "" &&
    !secretNameOf(`/${path}`) &&
    (isInNewFolder || fileFacts(wanted!).size <= MAX_FILE_BYTES);
}

/** macOS's own tar can neither set the modes nor part hard links. */
async function gnuTar(): Promise<string | undefined> {
  for (const name of ["tar", "gtar"].filter(which)) {
    if ((await attempt([name, "--version"])).stdout.includes("GNU tar")) return name;
  }
}

/** `unpack` is `UNPACK` beside the copy. Says whether every file has arrived. */
export async function sendByTar(
  root: string,
  paths: readonly string[],
  unpack: Argv,
): Promise<boolean> {
  const tar = await gnuTar();
  if (!tar) return false;
  const input = paths.map((path) => `./${path}\0`).join("");
  const archive = streamed((onOutput) =>
    run([tar, ...PACK.split(" ")], { cwd: root, input, onOutput })
  );
  // Whatever went wrong is met again by the usual way, which tells it file by file.
  return await runStreaming(unpack, archive).then(() => true, () => false);
}
