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

/** The local-llm flavour's list: llama.cpp is an addon, and node-llama-cpp sizes up the machine. */
export const LOCAL_LLM_FLAGS: readonly string[] = [
  ...PERMISSION_FLAGS.map((flag) =>
    flag.startsWith("--allow-sys=") ? `${flag},homedir,cpus,systemMemoryInfo` : flag
  ),
  "--allow-ffi",
];

const REVOKED = {
  /** Calls a model's API, or downloads its weights and runs them. */
  agent: [],
  /** The supervisor and the companion too. To Deno, a Unix socket is the network. */
  command: ["ffi"],
  /** Parses the agent's bytes. */
  gateway: ["ffi", "run"],
  /** Reads and writes files, and starts nothing. */
  offline: ["ffi", "net", "run"],
} as const;

export type Role = keyof typeof REVOKED;

export function assumeRole(role: Role): void {
  for (const name of REVOKED[role]) Deno.permissions.revokeSync({ name });
}
