/** The agent CLIs that `tools` knows, and what each one adds to a config. */

import { TOOL_NAMES, type ToolName } from "./names.ts";
import type { Preset } from "./presets.ts";
import type { Settings } from "./schema.ts";

export interface ToolFacts {
  package: string;
  preset: Preset;
  /** The host's variables that may hold its key, the preferred first. */
  keys: readonly string[];
  baseUrl: { variable: string; usual: string };
  /** Its own folder under a home, and the variable that moves that. */
  folder: { name: string; variable: string };
  /** In that folder, a subscription's login. */
  login?: string;
  /** The user's global instructions. Paths are from that folder, or with `~/` from the home. */
  instructions: readonly string[];
}

export const TOOLS: Record<ToolName, ToolFacts> = {
  claude: {
    package: "@anthropic-ai/claude-code",
    preset: "anthropic",
    keys: ["ANTHROPIC_AUTH_TOKEN", "ANTHROPIC_API_KEY", "CLAUDE_CODE_OAUTH_TOKEN"],
    baseUrl: { variable: "ANTHROPIC_BASE_URL", usual: "https://api.anthropic.com" },
    folder: { name: ".claude", variable: "CLAUDE_CONFIG_DIR" },
    login: ".credentials.json",
    instructions: ["CLAUDE.md", "rules/", "skills/", "commands/", "agents/"],
  },
  codex: {
    package: "@openai/codex",
    preset: "openai",
    keys: ["OPENAI_API_KEY", "CODEX_API_KEY"],
    baseUrl: { variable: "OPENAI_BASE_URL", usual: "https://api.openai.com/v1" },
    folder: { name: ".codex", variable: "CODEX_HOME" },
    instructions: ["AGENTS.md", "prompts/", "~/.agents/skills/"],
  },
};

/** Which of the host's variables holds a tool's key, and where the host would send it. */
export type HostKeys = Partial<Record<ToolName, { variable: string; upstream: string }>>;

export interface Tool {
  name: ToolName;
  instructions: boolean;
  /** Whether it may have the user's login: it has no key, and there is a network to use it on. */
  wantsLogin: boolean;
}

export function hostKeys(env: Record<string, string | undefined>): HostKeys {
  return Object.fromEntries(TOOL_NAMES.flatMap((name) => {
    const { keys, baseUrl } = TOOLS[name];
    const variable = keys.find((key) => env[key]?.trim());
    return variable ? [[name, { variable, upstream: env[baseUrl.variable] || baseUrl.usual }]] : [];
  }));
}

/** A key that the config already deals with, under `[secrets]` or `[envs]`, is left to it. */
export function resolveTools(
  { tools: entries = [], secrets = {}, envs = {}, network }: Settings,
  found: HostKeys = {},
): { tools: Tool[]; secrets: NonNullable<Settings["secrets"]>; presets: Preset[] } {
  const asked = entries.map((it) =>
    typeof it === "string" ? { name: it, instructions: false } : it
  );
  const all = { ...secrets };
  const tools = TOOL_NAMES.filter((name) => asked.some((it) => it.name === name)).map((name) => {
    const { keys, baseUrl } = TOOLS[name];
    const isSettled = network?.mode === "none" || keys.some((key) => key in secrets || key in envs);
    const key = isSettled ? undefined : found[name];
    if (key) all[key.variable] = { upstream: key.upstream, "base-url-env": baseUrl.variable };
    const instructions = asked.some((it) => it.name === name && it.instructions);
    return { name, instructions, wantsLogin: !isSettled && !key };
  });
  const presets = network?.mode === "filter" ? tools.map(({ name }) => TOOLS[name].preset) : [];
  return { tools, secrets: all, presets };
}
