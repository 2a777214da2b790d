/** Edits of files inside, many by one script. Never on the host. */

import { type Bytes, fromByteString } from "../../../../lib/bytes.ts";
import { shellQuote } from "../../../../lib/text.ts";
import type { InnerRepository } from "../../../git/inner_repository.ts";
import type { Runner } from "../../../inside/runner.ts";
import script from "./edit_files.sh" with { type: "text" };

/**
 * `create` leaves a file that is there. `unset` and `add` name a key in the file `config`. `include`
 * names a config and the file that it gets at its top, so that the agent's own settings win.
 */
export type FileEdit = [
  verb: "folder" | "write" | "program" | "link" | "create" | "remove" | "unset" | "add" | "include",
  name: Bytes,
  value?: Bytes,
];

function inputOf(edits: readonly FileEdit[]): Uint8Array {
  const words = edits.flatMap(([verb, name, value = ""]) => [verb, name, value]);
  return fromByteString(words.map((it) => shellQuote(it.replaceAll("\0", ""))).join(" "));
}

export async function editGitFolder(inner: InnerRepository, edits: FileEdit[]): Promise<void> {
  await inner.run(script, [], inputOf(edits));
}

export async function editFolder(runner: Runner, folder: string, edits: FileEdit[]): Promise<void> {
  await runner.run(script, [folder], { input: inputOf(edits) });
}
