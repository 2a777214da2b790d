/**
 * The sandbox's own certificate authority. Programs read whom they trust only at their start, so it
 * lasts as long as the sandbox. Its key stays in the state folder, which no mount may show.
 */

import type { Certified } from "../../lib/certificate.ts";
import { randomHex } from "../../lib/hash.ts";
import { readStored, writeStored } from "../../lib/stored.ts";
import type { Slot } from "./sandbox.ts";
import * as v from "valibot";

const FORMAT = {
  version: 1,
  shape: v.object({ cert: v.string(), key: v.string() }),
  remedy: "Run `sandbox stop`, and delete that file. The next start makes another.",
};

export const authorityFile = (slot: Slot): string => slot.path("authority.json");

export const readAuthority = (path: string): Certified | undefined => readStored(path, FORMAT);

/** The caller holds the sandbox's lock. */
export async function ensureAuthority(slot: Slot): Promise<void> {
  if (readAuthority(authorityFile(slot))) return;
  const { newAuthority } = await import("../../lib/certificate.ts");
  writeStored(authorityFile(slot), FORMAT, await newAuthority(`Local authority ${randomHex(4)}`));
}
