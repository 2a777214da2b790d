/** Writes files inside by way of `sh` alone, which works on any engine and in any image. */

import { dirname } from "node:path";
import { shellQuote } from "../../lib/text.ts";
import { printfFormat, shellCall } from "../../lib/shell_text.ts";

export interface Delivered {
  path: string;
  data: Uint8Array | string;
  isProgram?: boolean;
  /** It goes after what the file holds. */
  isAdded?: boolean;
}

/** The input for `sh -es` that writes them. */
export function writingScript(files: readonly Delivered[]): string {
  const folders = new Set(files.map(({ path }) => dirname(path)));
  return [
    ...[...folders].map((folder) => shellCall("mkdir", "-p", folder)),
    ...files.map(({ path, data, isAdded }) =>
      `printf '${printfFormat(data)}' ${isAdded ? ">>" : ">"}${shellQuote(path)}`
    ),
    ...files.filter((it) => it.isProgram).map(({ path }) => shellCall("chmod", "755", path)),
    "",
  ].join("\n");
}
