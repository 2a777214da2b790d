/** Compares and merges versions of a file, by git. */

import { join } from "node:path";
import { Failure, harmless } from "../../../../lib/errors.ts";
import { remove } from "../../../../lib/files.ts";
import { Git, NO_USER_CONFIG } from "../../../../lib/git.ts";
import type { Outcome } from "../../../../lib/process.ts";
import { isProgram, type Item } from "./contents.ts";

/** Runs git on `items` as the files 0, 1 and so on. `scratch` is a folder that only the user can read. */
async function gitOn(
  scratch: string,
  args: string[],
  items: (Item | undefined)[],
): Promise<Outcome> {
  const folder = Deno.makeTempDirSync({ dir: scratch, prefix: "versions-" });
  try {
    items.forEach((item, index) => {
      const path = join(folder, `${index}`);
      if (item?.kind === "file") Deno.writeFileSync(path, item.data);
      else Deno.writeTextFileSync(path, item ? `a link to ${item.target}\n` : "");
    });
    const git = new Git(
      folder,
      [],
      { ...NO_USER_CONFIG, GIT_CEILING_DIRECTORIES: scratch },
      30_000,
    );
    return await git.attempt([...args, ...items.map((_, index) => `${index}`)]);
  } finally {
    remove(folder);
  }
}

/** Nothing if the two have changed the same lines, or are no text files. */
export async function merged(
  scratch: string,
  base?: Item,
  users?: Item,
  agents?: Item,
): Promise<Item | undefined> {
  if (base?.kind !== "file" || users?.kind !== "file" || agents?.kind !== "file") return undefined;
  const outcome = await gitOn(scratch, ["merge-file", "--stdout"], [users, base, agents]).catch(
    harmless("both versions are kept"),
  );
  const { mode } = isProgram(agents) === isProgram(base) ? users : agents;
  return outcome?.code === 0 ? { kind: "file", data: outcome.bytes, mode } : undefined;
}

/** Every byte is shown as text, or one NUL would hide a whole script from the reader. */
export async function diffOf(scratch: string, before?: Item, after?: Item): Promise<string> {
  const { code, stdout, stderr } = await gitOn(scratch, ["diff", "--no-index", "--text"], [
    before,
    after,
  ]);
  if (code > 1) throw new Failure(`git could not compare two versions: ${stderr}`);
  const mode = after && isProgram(after) !== isProgram(before)
    ? [isProgram(after) ? "It is made executable." : "It is no longer executable."]
    : [];
  return [...mode, ...stdout.replace(/^[^]*?^(?=@@)/m, "").split("\n").slice(0, -1)].join("\n");
}
