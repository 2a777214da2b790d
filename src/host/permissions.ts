/** What the executable is built with, and what each kind of process gives up at its start. */

/** The one list, for `deno compile` and for the offline form. */
export const PERMISSION_FLAGS: readonly string[] = [
  "--no-prompt",
  // For UDP.
  "--unstable-net",
  "--allow-read",
  "--allow-write",
  "--allow-env",
  "--allow-net",
  // A list of programs would forbid signals, and fail wherever LD_LIBRARY_PATH is set.
  "--allow-run",
  "--allow-sys=uid,gid,networkInterfaces,osRelease",
];

const REVOKED = {
  /** Starts the listeners that it then tries to reach from inside. */
  selftest: [],
  /** The supervisor too. Engines are reached through their clients. */
  command: ["net"],
  /** These two parse the agent's bytes. */
  gateway: ["run"],
  relay: ["run", "env", "sys"],
  /** Reads and writes files, and starts nothing. */
  offline: ["net", "run"],
} as const;

export type Role = keyof typeof REVOKED;

export function assumeRole(role: Role): void {
  for (const name of REVOKED[role]) Deno.permissions.revokeSync({ name });
}
