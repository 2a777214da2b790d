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

const CURRENT = IS_TRIXIE ? `${SETUP}-trixie` : SETUP;
/** Asked for a set-up by name, `scripts/test` shares nothing out: it runs every test on that one. */
const IS_SHARED = Deno.args.includes("shared");
/** In a list of set-ups, it stands for those that are left to `scripts/test all`. */
const SLOW = "slow";

/** These, but only for `scripts/test all`. With the rest of CI, the default run must fit in 45 minutes. */
export const slowOn = (...setups) => IS_SHARED && !Deno.args.includes("all") ? [SLOW] : setups;

/** Every remote set-up, or these of them when the tests are shared out. */
export const remoteOr = (...setups) => IS_SHARED ? setups : REMOTE;

/** Elsewhere it is skipped. A run fails if that happens everywhere to a test without "[slow]". */
export function testOn(setups, name, fn, { canRun = true } = {}) {
  const isSlow = setups.length > 0 && setups.every((it) => it === SLOW);
  const ignore = !canRun || IS_SHARED && !setups.includes(CURRENT);
  Deno.test({ name: isSlow ? `${name} [slow]` : name, fn, ignore });
}

/** For what exists on these set-ups alone. */
export function testOnlyOn(setups, name, fn) {
  testOn(setups, name, fn, { canRun: setups.includes(CURRENT) });
}
