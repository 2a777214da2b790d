/** Reads one variable of a secret file, for a `[secrets]` entry that names the file. */

import { Failure } from "../../../lib/errors.ts";
import type { Config } from "../../config/model.ts";
import type { HiddenVariable } from "../../sandbox/hidden_variables.ts";
import type { Slot } from "../../sandbox/sandbox.ts";
import { byName } from "./stand_in/assignments.ts";
import { seedFor, standInFor } from "./stand_in/stand_in.ts";
import { textOf } from "./store/contents.ts";
import { readContents } from "./store/pinned.ts";
import { readState } from "./store/state.ts";

/** No link is followed, so the agent cannot lead us to another file of the user's. */
export async function readVariable(
  slot: Slot,
  path: string,
  name: string,
): Promise<HiddenVariable | undefined> {
  const real = textOf((await readContents(path))?.get(""));
  const value = byName(real).get(name)?.value;
  const seed = readState(slot)?.seed;
  const madeUp = seed && byName(standInFor(real, seedFor(seed, path)).text).get(name)?.value;
  return value ? { value, madeUp: madeUp === value ? undefined : madeUp } : undefined;
}

export async function requireVariables(slot: Slot, { secrets }: Config): Promise<void> {
  for (const [name, { file }] of Object.entries(secrets)) {
    const value = file && (await readVariable(slot, file, name))?.value;
    if (!file || value && /^(?!.*\$\{)[ -~]+$/.test(value)) continue;
    throw new Failure(
      `[secrets.${name}] needs a line for ${name} in ${file}${
        value ? ", in plain ASCII and with no ${…}" : ""
      }`,
      "Add it, or take `file` out of that entry to use the variable.",
    );
  }
}
