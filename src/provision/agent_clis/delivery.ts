/** Writes files inside by way of `sh` alone, which works on any engine and in any image. */

import { dirname } from "node:path";
import { shellQuote } from "../../../lib/text.ts";
import { printfFormat, shellCall } from "../../../lib/shell_text.ts";

export interface Delivered {
  path: string;
  data: Uint8Array | string;
  isProgram?: boolean;
}

/** The input for `sh -es` that writes them. */
export function writingScript(files: readonly Delivered[]): string {
  const folders = new Set(files.map(({ path }) => dirname(path)));
  return [
    ...[...folders].map((folder) => shellCall("mkdir", "-p", folder)),
    ...files.map(({ path, data }) => `printf '${printfFormat(data)}' >${shellQuote(path)}`),
    ...files.filter((it) => it.isProgram).map(({ path }) => shellCall("chmod", "755", path)),
    "",
  ].join("\n");
}
