/** Writes files inside by way of `sh` alone, which works on any engine and in any image. */

import { toByteString } from "../../../lib/bytes.ts";
import { dirname } from "node:path";
import { shellQuote } from "../../../lib/text.ts";

export interface Delivered {
  path: string;
  data: Uint8Array | string;
  isProgram?: boolean;
}

/** A format for printf that gives back these bytes. */
function format(data: Delivered["data"]): string {
  return toByteString(data).replace(
    /[^\n -~]|[\\%']|^-/g,
    (it) => `\\${it.charCodeAt(0).toString(8).padStart(3, "0")}`,
  );
}

export function writingScript(files: readonly Delivered[]): string {
  const folders = new Set(files.map(({ path }) => dirname(path)));
  return [
    ...[...folders].map((folder) => `mkdir -p ${shellQuote(folder)}`),
    ...files.map(({ path, data, isProgram }) =>
      `printf '${format(data)}' >${shellQuote(path)}${
        isProgram ? `; chmod 755 ${shellQuote(path)}` : ""
      }`
    ),
    "",
  ].join("\n");
}
