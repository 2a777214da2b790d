/** Our table in a sandbox's network namespace, as the kernel has it. */

export const TABLE = "inet fence";

export interface Firewall {
  rules: string;
  /** How nft listed them once loaded. Any other listing means that they were tampered with. */
  listing: string;
}

/** Empty if our table is not there. */
export async function listRules(
  namespace: { nft(args: readonly string[]): Promise<string> },
): Promise<string> {
  // Terse leaves out the relay's maps. They are long, and lead only to the relay.
  const all = await namespace.nft([
    "--stateless",
    "--numeric",
    "--terse",
    "list",
    "ruleset",
    "inet",
  ]);
  return new RegExp(`^table ${TABLE} \\{$.*?^\\}$`, "ms").exec(all)?.[0] ?? "";
}
