/** Which set-ups each end-to-end test runs on when `scripts/test` shares the tests out. */

import { IS_TRIXIE, SETUP } from "./mod.ts";

/** One enters namespaces as a plain user, and the other goes through the helper container. */
export const PAIR = ["podman-rootless", "docker-member"];
/** For what depends on the engine, but not on who uses it. */
export const ROOTS = ["podman-root", "docker-root"];
export const ALL = [...PAIR, ...ROOTS];
/** podman 5 with pasta, docker 26 and nft 1.1. */
export const NEWER = ["podman-rootless-trixie", "docker-member-trixie", "docker-rootless-trixie"];
/** The three ways into a namespace, with both generations of nft. */
export const KINDS = ["docker-member", "podman-rootless-trixie", "docker-rootless-trixie"];
/** The engine is on a machine of its own. Only tests that name these run there. */
export const REMOTE = ["docker-remote", "podman-remote", "docker-rootless-remote-trixie"];

/** Asked for a set-up by name, `scripts/test` runs every test on it. */
export function runsOn(setups) {
  return !Deno.args.includes("shared") || setups.includes(IS_TRIXIE ? `${SETUP}-trixie` : SETUP);
}

/** These, but only for `scripts/test all`. The default run must fit in CI's half hour. */
export const slowOn = (...setups) =>
  Deno.args.includes("shared") && !Deno.args.includes("all") ? [] : setups;

/** Every remote set-up, or these of them when the tests are shared out. */
export const remoteOr = (...setups) => Deno.args.includes("shared") ? setups : REMOTE;

/** For what exists on these set-ups alone. */
export function testOnlyOn(setups, name, body) {
  if (setups.includes(IS_TRIXIE ? `${SETUP}-trixie` : SETUP)) Deno.test(name, body);
}

export function testOn(setups, name, body) {
  if (runsOn(setups)) Deno.test(name, body);
}
