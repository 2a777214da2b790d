/** Loads the rules into a sandbox's own network namespace, and reads them back. */

import { describeError, Failure } from "../../lib/errors.ts";
import type { Sidecar } from "../engine/sidecar.ts";

export const TABLE = "inet fence";

export interface Firewall {
  rules: string;
  /** How nft listed them once loaded. Any other listing means that they were tampered with. */
  listing: string;
}

/** Empty if our table is not there. */
export async function listRules(sidecar: Sidecar): Promise<string> {
  const all = await sidecar.nft(["--stateless", "--numeric", "list", "ruleset", "inet"]);
  return new RegExp(`^table ${TABLE} \\{$.*?^\\}$`, "ms").exec(all)?.[0] ?? "";
}

export async function loadRules(sidecar: Sidecar, rules: string): Promise<Firewall> {
  try {
    await sidecar.nft(["-f", "-"], rules);
    const listing = await listRules(sidecar);
    if (!/hook output/.test(listing)) throw new Error("nft took the rules but does not list them");
    return { rules, listing };
  } catch (error) {
    throw new Failure(
      `could not load the firewall, so nothing was run: ${describeError(error)}`,
      "`sandbox doctor` shows what is missing. With --network none, no firewall is needed.",
    );
  }
}
