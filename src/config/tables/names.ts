/** What the sandbox has in place of a key. It is worth nothing outside. */
export const standIn = (name: string): string => `stand-in-for-${name}`;

/** Names of sandboxes and containers become parts of paths and of the engine's own names. */
export const NAME_PATTERN = /^[A-Za-z0-9][\w.-]{0,62}$/;
export const NAME_RULE =
  'use up to 63 letters, digits, ".", "_" and "-", starting with a letter or digit';

export const RUNTIMES = ["auto", "podman", "docker", "kubernetes"] as const;
export type Runtime = typeof RUNTIMES[number];

export const ISOLATIONS = ["container", "gvisor"] as const;
export type Isolation = typeof ISOLATIONS[number];

/** Weakest first. */
export const NETWORK_MODES = ["default", "audit", "filter", "none"] as const;
export type NetworkMode = typeof NETWORK_MODES[number];

export const FOREIGN_FORMATS = ["alcatraz", "outrig", "alcatrazer", "devcontainer"] as const;
export type ForeignFormat = typeof FOREIGN_FORMATS[number];
export type FormatName = "sandbox" | ForeignFormat;
export type MarkedFormat = Exclude<FormatName, "devcontainer">;

/**
 * The files that mark a folder as a project of each format. A devcontainer.json marks nothing: it
 * is read only with `--from`, since a project that has one already gets the defaults.
 */
export const PROJECT_FILES = {
  sandbox: ["sandbox.toml"],
  alcatraz: [".alca.toml"],
  outrig: [".agents/outrig/config.toml"],
  alcatrazer: ["coding-environment.toml", ".alcatrazer/config.toml", "alcatrazer.toml"],
} as const satisfies Record<MarkedFormat, readonly string[]>;

/** gitignore patterns for our config in any format, overlays too. Alcatrazer's recipe is not one. */
export const CONFIG_PATTERNS: readonly string[] = [
  ...[...PROJECT_FILES.sandbox, ...PROJECT_FILES.alcatraz].flatMap((name) => [
    name,
    name.replace(/toml$/, "*.toml"),
  ]),
  ...[PROJECT_FILES.outrig[0], PROJECT_FILES.alcatrazer[1]].map((path) =>
    `**/${path.replace("/config.toml", "")}`
  ),
  PROJECT_FILES.alcatrazer[2],
];

/** A memory limit in its canonical form: a number, then one of b, k, m and g. */
export function sizeInBytes(size: string): number {
  return parseFloat(size) * 1024 ** "bkmg".indexOf(size.at(-1)!);
}

export const DEVICE_PATTERN = /^(cpu|cuda(:\d+)?|metal)$/;
export const DEVICE_RULE = "must be cpu, cuda, cuda:N or metal";
export const TOOL_CALL_RANGE = [1, 2000] as const;
export const TOOL_RESULT_RANGE = [1024, 16_777_216] as const;

export const TOOLCHAIN_NAMES = [
  "nvm",
  "fnm",
  "volta",
  "mise",
  "asdf",
  "rustup",
  "pyenv",
  "uv",
  "conda",
  "pipx",
  "go",
  "bun",
  "deno",
  "sdkman",
  "homebrew",
  "nix",
] as const;
export type ToolchainName = typeof TOOLCHAIN_NAMES[number];

/** HOME inside, for every user but root. */
export const AGENT_HOME = "/home/agent";
export const USUAL_WORKSPACE = "/workspace";

/** A service's name or an alias. With no dot, it cannot stand in for a host on the internet. */
export const LOCAL_NAME = /^(?!localhost$)[a-z][a-z\d_-]{0,39}$/;
export const MAX_ALIASES = 64;
