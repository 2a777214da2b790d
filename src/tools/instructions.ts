/** Copies the user's global instructions and skills. */

import { Failure } from "../../lib/errors.ts";
import { leadsThrough, list, stat } from "../../lib/files.ts";
import { join } from "../../lib/path.ts";

const MAX_FILES = 10_000;
const MAX_BYTES = 64 * 1024 * 1024;
const MAX_DEPTH = 16;

/** Links are followed, since dotfile managers make them, but none that the agent could redirect. */
export function copyInstructions(source: string, copy: string, writable: readonly string[]): void {
  let [files, bytes] = [0, 0];
  const visit = (from: string, to: string, depth: number) => {
    const info = leadsThrough(from, writable) ? undefined : stat(from);
    if (!info?.isFile && !info?.isDirectory) return;
    if (++files > MAX_FILES || (bytes += info.size) > MAX_BYTES || depth > MAX_DEPTH) {
      throw new Failure(
        `${source} is past the limit of ${MAX_FILES} files, 64 MiB or ${MAX_DEPTH} levels`,
        "Make it smaller, or turn off `instructions` in tools.",
      );
    }
    if (info.isFile) Deno.copyFileSync(from, to);
    else Deno.mkdirSync(to, { recursive: true });
    // The user inside may be another than the owner.
    Deno.chmodSync(to, info.mode! & 0o100 ? 0o755 : 0o644);
    // A skill is often a clone, whose config may hold a token.
    const names = info.isDirectory ? list(from).filter((name) => name !== ".git") : [];
    for (const name of names) visit(join(from, name), join(to, name), depth + 1);
  };
  visit(source, copy, 0);
}
