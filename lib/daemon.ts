/** Background processes of our own. Each holds a lock on a file that has its pid in it. */

import { encode } from "./bytes.ts";
import { readText } from "./files.ts";
import { isLocked, tryLock } from "./lock.ts";
import { waitFor } from "./time.ts";

const MEND_MS = 3000;

/** Nothing if another process has the role. */
export async function claimPidFile(path: string): Promise<Disposable | undefined> {
  // Asking whether a daemon lives takes the lock for a moment, so a first refusal means nothing.
  let file: Deno.FsFile | undefined;
  if (!await waitFor(() => !!(file = tryLock(path)), 300)) return undefined;
  const line = `${Deno.pid}\n`;
  const write = () => {
    file!.truncateSync();
    file!.seekSync(0, Deno.SeekMode.Start);
    file!.writeSync(encode(line));
  };
  write();
  // With its file damaged, a daemon could not be told to end.
  const mending = setInterval(() => {
    try {
      if (readText(path) !== line) write();
    } catch { /* The next turn tries again. */ }
  }, MEND_MS);
  return { [Symbol.dispose]: () => (clearInterval(mending), file!.close()) };
}

async function signalDaemon(path: string, signal: Deno.Signal): Promise<void> {
  // A line that was cut short would name some other process.
  const pid = () => Number(/^\d+\n$/.exec(readText(path) ?? "")?.[0]);
  await waitFor(() => !isLocked(path) || pid() > 0, 2 * MEND_MS);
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
