/** Which set-ups each end-to-end test runs on when `scripts/test` shares the tests out. */

import { SETUP } from "./mod.ts";

/** One enters namespaces as a plain user, and the other goes through the helper container. */
export const PAIR = ["podman-rootless", "docker-member"];
/** For what depends on the engine, but not on who uses it. */
export const ROOTS = ["podman-root", "docker-root"];
export const ALL = [...PAIR, ...ROOTS];

/** Asked for a set-up by name, `scripts/test` runs every test on it. */
export function runsOn(setups) {
  return !Deno.args.includes("shared") || setups.includes(SETUP);
}

export function testOn(setups, name, body) {
  if (runsOn(setups)) Deno.test(name, body);
}
