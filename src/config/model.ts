/** The config as the rest of the program sees it: one container, defaults filled in, paths real. */

import type { Caps } from "./tables/capabilities.ts";
import type { LanguageName } from "./tables/languages.ts";
import type {
  ForeignFormat,
  Isolation,
  NetworkMode,
  Runtime,
  ToolchainName,
} from "./tables/names.ts";
import type { PolicyRule, Port } from "./schema/network_rules.ts";
import type { Preset } from "./tables/presets.ts";
import type { Settings } from "./schema/sandbox.ts";
import type { ToolFacts } from "./tables/tools.ts";

/** The command-line flags that shape a sandbox, and that it remembers. */
export interface Flags {
  container?: string;
  runtime?: Runtime;
  /** For selftest's throwaways only. */
  isolation?: Isolation;
  network?: NetworkMode;
  /** False with `--live`. */
  snapshot?: boolean;
  branch?: string;
  gitRemote?: boolean;
  docker?: boolean;
  from?: ForeignFormat;
  /** Those that `run` has been asked for by name. */
  tools?: string[];
  /** What the host has for each agent that may be asked for, and for `registries`. */
  accounts?: Record<string, Account>;
  registries?: Registries;
  /** The secrets of the running sandbox, in the order of their ports. */
  brokered?: string[];
}

export interface Recipe {
  kind: "recipe";
  base: string;
  packages: string[];
  languages: Partial<Record<LanguageName, { version: string; manager: string }>>;
  /** The agent CLIs that are installed in it. */
  tools: Packaged[];
}

export interface DockerfileBuild {
  kind: "dockerfile";
  dockerfile: string;
  context: string;
  args: Record<string, string>;
  target?: string;
}

export interface WithFeatures {
  kind: "features";
  base: { kind: "reference"; reference: string } | DockerfileBuild;
  /** A local one has its real `folder`. */
  install: { id: string; options: Record<string, string | boolean>; folder?: string }[];
  order: string[];
  user?: string;
}

export type ImageSource =
  | { kind: "host" }
  | { kind: "reference"; reference: string }
  | DockerfileBuild
  | Recipe
  | WithFeatures;

export interface Mount {
  source: string;
  target: string;
  readonly: boolean;
  exclude: string[];
  /** Its target was written with `~`, and moves to /root if the user inside is root. */
  isInHome?: boolean;
}

export interface Service {
  image: string;
  /** Text, or "${NAME}" for a variable of the host. */
  envs: Record<string, string>;
  /** In place of the image's CMD. Its entrypoint still runs. */
  command?: string[];
  /** In place of the image's USER. */
  user?: string;
  /** Folders inside that are kept until `down`. */
  volumes: string[];
  /** Run inside until it succeeds. */
  ready?: string[];
  readySeconds: number;
}

export interface Config {
  project: string;
  /** For a worktree of `--worktree`: its name, and the project that it was made from. */
  origin?: { worktree: string; root: string };
  /** The project's config files, and those of the user's that the agent could reach, by their real paths. */
  files: string[];
  container?: string;
  runtime: Runtime;
  kubernetes: NonNullable<Settings["kubernetes"]>;
  isolation: Isolation;
  image: ImageSource;
  user: "host" | "root" | "phantom";
  /** Of the image. It counts for every user but root. */
  account?: { name: string; home: string; groups: number[] };
  caps: Caps;
  workspace: Mount & { mode: "live" | "snapshot" };
  mounts: Mount[];
  /** `workspace.reveal`. It counts in each mount, from that one's top. */
  reveal: string[];
  /** Paths inside. */
  volumes: string[];
  commands: { root?: string; up?: string; start: string[]; enter?: string; workdir?: string };
  envs: NonNullable<Settings["envs"]>;
  envFile?: string;
  resources: NonNullable<Settings["resources"]>;
  network: {
    mode: NetworkMode;
    lanAccess: string[];
    ports: Port[];
    aliases: string[];
    allow: PolicyRule[];
    deny: PolicyRule[];
    presets: Preset[];
    fallback: "allow" | "deny";
  };
  promotion: NonNullable<Settings["promotion"]> & { branch?: string };
  git: { remote: boolean; branches: string[]; force: boolean; gh: boolean; sign: boolean };
  /** Those that may come, if they are installed. */
  toolchains: ToolchainName[];
  tools: Tool[];
  /** `slot` says which of the broker's ports it has. */
  secrets: Record<string, BrokeredSecret & { slot: number }>;
  registries?: Registries;
  services: Record<string, Service>;
  docker: boolean;
  mcp: NonNullable<Settings["mcp"]>;
}

/** The account that an agent would use on the host, as the sandbox is to have it. It holds no key. */
export interface Account {
  /** The agent's own folder on the host. */
  folder: string;
  secrets: Record<string, BrokeredSecret>;
  /** For its launcher: stand-ins, URLs, and plain settings such as the model. */
  variables: Record<string, string>;
  /** For its first file of settings. */
  settings: { path: string[]; value: unknown }[];
  /** The stand-in for its login's file. */
  loginFile?: string;
  /** The host that its service has named for this account, or "" for none. */
  origin?: string;
  /** A further file of settings, which its command line names. */
  profile?: string;
  /** By secret, what `status` calls it. */
  labels?: Record<string, string>;
  /** Why the agent must not start. */
  refusal?: string;
}

export interface Registries {
  secrets: Record<string, BrokeredSecret>;
  /** The settings for the sandbox, by their paths from HOME. */
  files: Record<string, string>;
}

export interface Tool extends ToolFacts {
  name: string;
  /** Whether the user's set-up comes along. */
  isSetUp: boolean;
  hasKey: boolean;
  account: Account;
}

export interface Packaged {
  name: string;
  package: string;
}

/** A subscription's login on the host. Only the supervisor and the gateway ever hold its token. */
export interface LoginSource {
  tool: string;
  /** The tool's folder, which has the file. */
  folder: string;
  /** The item that has it instead, on macOS. */
  keychain?: string;
  /** Whether a variable has moved the folder. */
  isMoved?: boolean;
}

export interface BrokeredSecret {
  upstream: string;
  /** Defaults to NAME_URL. */
  "base-url-env"?: string;
  header?: string;
  /** The only requests that get it, and those of them that do not. */
  allow?: string[];
  except?: string[];
  /** With this, it goes with each of those requests, and the client needs no stand-in. */
  scheme?: string;
  /** More variables for every command. */
  exported?: Record<string, string>;

  // Where the key comes from. With none of these, the variable of its name has it.
  command?: string[];
  /** How often the supervisor runs the command again. */
  everyMs?: number;
  file?: string;
  login?: LoginSource;
  /** The server is opened to the sandbox, but has no key. */
  needsNone?: boolean;
  /** It was found in the user's own settings. Without `value`, only the supervisor has the key. */
  isFound?: boolean;
  /** A function, so that no record, log or `--dry-run` can have it. */
  value?(): string;
}
