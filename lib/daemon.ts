/** Background processes of our own. Each holds a lock on a file that has its pid in it. */

import { readText } from "./files.ts";
import { isLocked, tryLock } from "./lock.ts";
import { waitFor } from "./time.ts";

/** Nothing if another process has the role. */
export async function claimPidFile(path: string): Promise<Disposable | undefined> {
  // Asking whether a daemon lives takes the lock for a moment, so a first refusal means nothing.
  let file: Deno.FsFile | undefined;
  if (!await waitFor(() => !!(file = tryLock(path)), 300)) return undefined;
  file!.truncateSync();
  file!.writeSync(new TextEncoder().encode(`${Deno.pid}\n`));
  return file;
}

export async function signalDaemon(path: string, signal: Deno.Signal): Promise<void> {
  const pid = () => Number(readText(path));
  await waitFor(() => !isLocked(path) || pid() > 0, 1000);
  try {
    if (isLocked(path) && pid() > 0) Deno.kill(pid(), signal);
  } catch { /* It has just ended by itself. */ }
}

export async function endDaemon(path: string): Promise<void> {
  for (const signal of ["SIGTERM", "SIGKILL"] as const) {
    await signalDaemon(path, signal);
    if (await waitFor(() => !isLocked(path), 15_000)) return;
  }
}
