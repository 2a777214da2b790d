/** Names of sandboxes and containers become parts of paths and of the engine's own names. */
export const NAME_PATTERN = /^[A-Za-z0-9][\w.-]{0,62}$/;
export const NAME_RULE =
  'use up to 63 letters, digits, ".", "_" and "-", starting with a letter or digit';

export const RUNTIMES = ["auto", "podman", "docker"] as const;
export type Runtime = typeof RUNTIMES[number];

/** Weakest first. */
export const NETWORK_MODES = ["default", "audit", "filter", "none"] as const;
export type NetworkMode = typeof NETWORK_MODES[number];

export const FOREIGN_FORMATS = ["alcatraz", "outrig", "alcatrazer"] as const;
export type ForeignFormat = typeof FOREIGN_FORMATS[number];
export type FormatName = "sandbox" | ForeignFormat;

/** The files that mark a folder as a project of each format. */
export const PROJECT_FILES = {
  sandbox: ["sandbox.toml"],
  alcatraz: [".alca.toml"],
  outrig: [".agents/outrig/config.toml"],
  alcatrazer: ["coding-environment.toml", ".alcatrazer/config.toml"],
} as const satisfies Record<FormatName, readonly string[]>;

/** gitignore patterns for our config in any format, overlays too. Alcatrazer's recipe is not one. */
export const CONFIG_PATTERNS: readonly string[] = [
  ...[...PROJECT_FILES.sandbox, ...PROJECT_FILES.alcatraz].flatMap((name) => [
    name,
    name.replace(/toml$/, "*.toml"),
  ]),
  ...[PROJECT_FILES.outrig[0], PROJECT_FILES.alcatrazer[1]].map((path) =>
    `**/${path.replace("/config.toml", "")}`
  ),
];

/** A memory limit in its canonical form: a number, then one of b, k, m and g. */
export function sizeInBytes(size: string): number {
  return parseFloat(size) * 1024 ** "bkmg".indexOf(size.at(-1)!);
}

export const DEVICE_PATTERN = /^(cpu|cuda(:\d+)?|metal)$/;
export const DEVICE_RULE = "must be cpu, cuda, cuda:N or metal";
export const TOOL_CALL_RANGE = [1, 2000] as const;
export const TOOL_RESULT_RANGE = [1024, 16_777_216] as const;

export const TOOL_NAMES = ["claude", "codex"] as const;
export type ToolName = typeof TOOL_NAMES[number];
