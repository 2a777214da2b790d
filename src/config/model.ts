/** The config as the rest of the program sees it: one container, defaults filled in, paths real. */

import type { Caps } from "./capabilities.ts";
import type { LanguageName } from "./languages.ts";
import type { ForeignFormat, NetworkMode, Runtime, ToolName } from "./names.ts";
import type { PolicyRule, Port } from "./network_rules.ts";
import type { Preset } from "./presets.ts";
import type { Settings } from "./schema.ts";
import type { HostKeys, Tool } from "./tools.ts";

/** The command-line flags that shape a sandbox, and that it remembers. */
export interface Flags {
  container?: string;
  runtime?: Runtime;
  network?: NetworkMode;
  snapshot?: boolean;
  branch?: string;
  from?: ForeignFormat;
  /** Those that `run` has been asked for by name. */
  tools?: ToolName[];
  keys?: HostKeys;
}

export interface Recipe {
  kind: "recipe";
  base: string;
  packages: string[];
  languages: Partial<Record<LanguageName, { version: string; manager: string }>>;
  tools: ToolName[];
}

export interface DockerfileBuild {
  kind: "dockerfile";
  dockerfile: string;
  context: string;
  args: Record<string, string>;
}

export type ImageSource =
  | { kind: "host" }
  | { kind: "reference"; reference: string }
  | DockerfileBuild
  | Recipe;

export interface Mount {
  source: string;
  target: string;
  readonly: boolean;
  exclude: string[];
}

export interface Config {
  project: string;
  /** The project's config files, and those of the user's that the agent could reach, by their real paths. */
  files: string[];
  container?: string;
  runtime: Runtime;
  image: ImageSource;
  user: "host" | "root" | "phantom";
  caps: Caps;
  workspace: Mount & { mode: "live" | "snapshot" };
  mounts: Mount[];
  commands: { up?: string; start: string[]; enter?: string };
  envs: NonNullable<Settings["envs"]>;
  envFile?: string;
  resources: NonNullable<Settings["resources"]>;
  network: {
    mode: NetworkMode;
    lanAccess: string[];
    ports: Port[];
    allow: PolicyRule[];
    deny: PolicyRule[];
    presets: Preset[];
    fallback: "allow" | "deny";
  };
  promotion: NonNullable<Settings["promotion"]> & { branch?: string };
  tools: Tool[];
  secrets: NonNullable<Settings["secrets"]>;
  mcp: NonNullable<Settings["mcp"]>;
}
