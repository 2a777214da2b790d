import { stat } from "./files.ts";
import { printableLine } from "./text.ts";

/** Appends a dated line. At `maxBytes` the file becomes `PATH.1`, in place of the one before. */
export function appendLog(path: string, message: string, maxBytes = 512 * 1024): void {
  const line = `${new Date().toISOString()} ${printableLine(message).slice(0, 2000)}\n`;
  try {
    const size = stat(path)?.size ?? 0;
    if (size > 0 && size + line.length > maxBytes) Deno.renameSync(path, `${path}.1`);
    Deno.writeTextFileSync(path, line, { append: true, mode: 0o600 });
  } catch { /* A full disk must not stop the work that is being logged. */ }
}
