/**
 * Reads and writes where the agent can swap a folder for a link at any moment. Deno can only check a
 * path and then use it, which would let the agent lead us to any file of the user's. So a shell does it.
 */

import { basename } from "node:path";
import { Failure } from "../../../../lib/errors.ts";
import { attempt, type Input } from "../../../../lib/process.ts";
import { tar } from "../../../../lib/tar.ts";
import { type Contents, fromArchive, type Item } from "./contents.ts";
import PINNED from "./pinned.sh" with { type: "text" };

export const MAX_COVER_BYTES = 16 * 1024 * 1024;
export const MAX_COVER_FILES = 1000;
const ABSENT = 3;

/** Nothing if it is not there. `path` has no link in it. */
async function act(
  action: string,
  path: string,
  detail = "",
  input?: Input,
): Promise<Uint8Array | undefined> {
  const { code, bytes, stderr } = await attempt(
    ["/bin/sh", "-c", PINNED, "sh", action, detail, ...path.split("/").slice(1)],
    {
      cwd: "/",
      clearEnv: true,
      // macOS's tar would add a file of its own for each one's attributes.
      env: { PATH: Deno.env.get("PATH") ?? "/usr/bin:/bin", COPYFILE_DISABLE: "1" },
      input,
      maxBytes: MAX_COVER_BYTES,
      timeoutMs: 60_000,
    },
  );
  if (code === 0) return bytes;
  if (code === ABSENT && !input) return undefined;
  throw new Failure(`could not ${action} ${path}: ${stderr || "a file or a link is in the way"}`);
}

/** Empty if it is not there, and nothing if it is too large, keeps changing or cannot be read. */
export async function readContents(path: string, tries = 3): Promise<Contents | undefined> {
  try {
    const archive = await act("read", path);
    const contents: Contents = archive ? await fromArchive(archive) : new Map();
    const hasOddName = [...contents.keys()].some((name) => name.includes("\ufffd"));
    return contents.size > MAX_COVER_FILES || hasOddName ? undefined : contents;
  } catch {
    return tries > 1 ? readContents(path, tries - 1) : undefined;
  }
}

/** Without an item, the file is removed. */
export async function writeItem(path: string, item: Item | undefined): Promise<void> {
  if (item) await act("write", path, "", tar([{ ...item, path: `./${basename(path)}` }]));
  else await act("remove", path);
}

/** Keeps the file itself, and so the mount over it. Only for one that the agent cannot swap. */
export async function overwrite(
  path: string,
  { data, mode }: Item & { kind: "file" },
): Promise<void> {
  await act("overwrite", path, `${data.length} ${mode.toString(8)}`, data);
}

export async function moveOut(path: string, to: string): Promise<void> {
  await act("move", path, to);
}

export async function removeEmptyFolders(path: string): Promise<void> {
  await act("prune", path);
}

/** Removes all that is in a folder. Only for one that the agent cannot swap. */
export async function empty(path: string): Promise<void> {
  await act("empty", path);
}
