/** Guards and covers are kept by their paths on the host, so none can be kept in a folder that has moved. */

import { markOf } from "../../config/project/folder_mark.ts";
import { isWithin } from "../../../lib/files.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { PROJECT_LEFT } from "../../sandbox/supervisor_client.ts";

export class Places {
  /** By path, the mark of each shared folder as it was first seen. */
  readonly #marks = new Map<string, string | undefined>();

  async requireUnmoved(sandbox: Sandbox, protectedPaths: readonly string[]): Promise<void> {
    if (!await sandbox.hasProject()) throw new Error(PROJECT_LEFT);
    for (const { source } of sandbox.record.askedBinds) {
      if (!protectedPaths.some((it) => it !== source && isWithin(it, source))) continue;
      const mark = markOf(source)?.folder;
      if (!mark || mark !== this.#marks.getOrInsert(source, mark)) {
        throw new Error(`the mounted folder ${source} was moved, replaced or deleted`);
      }
    }
  }
}
