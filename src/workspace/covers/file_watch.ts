/** Hears at once when the host replaces a guarded or covered file, so that it is open only briefly. */

import { ifReadable, lstat } from "../../../lib/files.ts";

/** One that the user may not read cannot be watched, and is left to the next look. */
function canWatch(path: string): boolean {
  return !!ifReadable(() => lstat(path)?.isFile && (Deno.openSync(path).close(), true));
}

export class FileWatch {
  #watcher?: Deno.FsWatcher;

  constructor(readonly onChange: () => void, readonly log: (message: string) => void) {}

  /**
   * Only what the agent cannot write is watched, and never the folder around it. Deno opens the path
   * of each event, so a named pipe there would stop the watcher, and at our next call this process.
   */
  watch(paths: readonly string[]): void {
    // A watch stays with the file that has been replaced, so each is made anew.
    this.close();
    const watchable = [...new Set(paths)].filter(canWatch);
    if (!watchable.length) return;
    const events = this.#watcher = ifReadable(() => Deno.watchFs(watchable, { recursive: false }));
    (async () => {
      for await (const { kind } of events ?? []) if (kind !== "access") this.onChange();
    })().catch((error) => this.log(`the watch over the covers has ended: ${error}`));
  }

  close(): void {
    this.#watcher?.close();
    this.#watcher = undefined;
  }
}
