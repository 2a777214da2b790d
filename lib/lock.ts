/** Advisory file locks. The kernel releases them when the holder dies, so none goes stale. */

import { ifPresent, makePrivateFolder, stat } from "./files.ts";
import { dirname } from "node:path";
import { waitingFor } from "./waiting.ts";

export function tryLock(path: string): Deno.FsFile | undefined {
  const file = ifPresent(() => Deno.openSync(path, { create: true, write: true, mode: 0o600 }));
  if (file?.tryLockSync(true)) return file;
  file?.close();
}

export function isLocked(path: string): boolean {
  using file = ifPresent(() => Deno.openSync(path));
  return file !== undefined && !file.tryLockSync(false);
}

/** Waits for the lock. `holder` says what we are waiting for, should that take long. */
export async function lock(
  path: string,
  holder = "another sandbox command to finish",
): Promise<Disposable> {
  while (true) {
    makePrivateFolder(dirname(path));
    const file = Deno.openSync(path, { create: true, write: true, mode: 0o600 });
    if (!file.tryLockSync(true)) await waitingFor(holder, file.lock(true));
    // The last holder may have deleted the file, and a lock on a deleted file keeps nobody out.
    if (stat(path)?.ino === file.statSync().ino) return file;
    file.close();
  }
}
