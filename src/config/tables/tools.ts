/** The agent CLIs that we know, an entry each. `[clis.NAME]` in a config gives another. */

import prepareClaude from "./prepare_claude.sh" with { type: "text" };
import prepareCodex from "./prepare_codex.sh" with { type: "text" };
import { standIn } from "./names.ts";
import type { Preset } from "./presets.ts";

/** One API, as an agent is told of it. */
export interface Provider {
  /** The host's variables that may hold its key, the preferred first. */
  keys: readonly string[];
  /** The variable that holds its URL, on the host and inside. */
  baseUrl: string;
  usual?: string;
}

/** A JSON or TOML file of the user's, of which only the plain part comes. */
export interface SettingsFile {
  /** The first that exists is read, and the first is written inside. */
  names: readonly string[];
  /** Where it is on the host while the agent's folder is in its usual place, if that differs. */
  usual?: string;
  /** Dotted keys. */
  plain: readonly string[];
  /** The keys under which commands are named, as hooks are. */
  hooks?: readonly string[];
  /** By key, a pattern for the JSON of a value that restricts the agent. It is named if it stays out. */
  safety?: Record<string, RegExp>;
  /** The table of MCP servers. */
  servers?: string;
  /** It is mostly the agent's own notes, so the rest is not reported as left out. */
  isState?: boolean;
  /** Set unless the file inside has them, whether or not the user's set-up comes. */
  defaults?: Record<string, unknown>;
  /** What the agent has noted of its account. It goes when the account or the set-up changes. */
  forgets?: readonly string[];
  /** The same as `defaults`, for an agent that has a key. */
  withKey?: Record<string, unknown>;
}

export interface ToolFacts {
  /** On npm. */
  package?: string;
  /** Its own folder under a home, and the variable that moves that. */
  folder?: { name: string; variable?: string };
  providers: readonly Provider[];
  /** It is one of `[clis]`. */
  isDescribed?: boolean;
  /** Variables that choose a provider. If `[envs]` has one, the account is left to the config. */
  switches?: readonly string[];
  /** The host's variables that hold plain settings, such as the model. A name may have a `*`. */
  passed?: readonly string[];
  /** What it needs in filter mode, beside its API. A host with a path is open for GET alone. */
  presets?: readonly Preset[];
  hosts?: readonly string[];
  /** Patterns for the hosts that it asks by itself, and works without. No rule is suggested for them. */
  background?: readonly string[];
  /** Paths are from its folder, or with `~/` from the home. */
  instructions: readonly string[];
  /**
   * The instructions in which it is told of the sandbox: the first that the user has, or else the
   * last. That makes the file read-only, so an agent that writes its memories there gets an extension.
   */
  briefing?: readonly string[];
  settings: readonly SettingsFile[];
  /** For an agent that reads further instructions only from an extension: that one's manifest. */
  manifest?: string;
  /** Where in its settings it notes that a project is trusted, and a pattern for such a line. */
  trust?: { file: string; key: string; value: unknown; pattern: string };
  /** From its folder: the file of the conversation ID. */
  conversation?: string;
  /** Its conversations, as patterns from the home in which `*` crosses folders. */
  history: readonly string[];
  /** The same for the memories and plans that it writes. `down` keeps them with the loose files. */
  notes?: readonly string[];
  /** Shell text for its launcher. `$folder` is its folder, `$project` the workspace, and `$login` is for its login's file. */
  prepare?: string;
}

const words = (text: string): string[] => text.trim().split(/\s+/);

const ANTHROPIC: Provider = {
  keys: ["ANTHROPIC_API_KEY"],
  baseUrl: "ANTHROPIC_BASE_URL",
  usual: "https://api.anthropic.com",
};
const OPENAI: Provider = {
  keys: ["OPENAI_API_KEY"],
  baseUrl: "OPENAI_BASE_URL",
  usual: "https://api.openai.com/v1",
};
const GEMINI: Provider = {
  keys: ["GEMINI_API_KEY"],
  baseUrl: "GOOGLE_GEMINI_BASE_URL",
  usual: "https://generativelanguage.googleapis.com",
};
const OPENROUTER: Provider = {
  keys: ["OPENROUTER_API_KEY"],
  baseUrl: "OPENROUTER_BASE_URL",
  usual: "https://openrouter.ai/api/v1",
};

const DASHSCOPE: Provider = {
  keys: ["DASHSCOPE_API_KEY"],
  baseUrl: "DASHSCOPE_BASE_URL",
  usual: "https://dashscope.aliyuncs.com/compatible-mode/v1",
};

/** Shell text that gathers `"NAME":{…}` in `$all` for each provider that has another URL than usual. */
function listing(entry: (url: string) => string, urls: Record<string, [Provider, string]>): string {
  return [
    "all=",
    ...Object.entries(urls).map(([name, [{ baseUrl }, suffix]]) =>
      `[ -z "$${baseUrl}" ] || all="$all,\\"${name}\\":${entry(`\\"$${baseUrl}${suffix}\\"`)}"`
    ),
  ].join("\n");
}

/** Claude Code knows a key by its last 20 characters. */
const APPROVED = words("ANTHROPIC_API_KEY CLAUDE_ANTHROPIC_API_KEY CLAUDE_CONSOLE_KEY")
  .map((name) => standIn(name).slice(-20));

const SHARED_SKILLS = "~/.agents/skills/";

export const TOOLS = {
  claude: {
    package: "@anthropic-ai/claude-code",
    folder: { name: ".claude", variable: "CLAUDE_CONFIG_DIR" },
    providers: [{
      ...ANTHROPIC,
      keys: ["ANTHROPIC_AUTH_TOKEN", "ANTHROPIC_API_KEY", "CLAUDE_CODE_OAUTH_TOKEN"],
    }],
    switches: words("BEDROCK VERTEX FOUNDRY MANTLE GATEWAY ANTHROPIC_AWS ANTHROPIC_GOOGLE_CLOUD")
      .map((it) => `CLAUDE_CODE_USE_${it}`)
      .concat(words(`ANTHROPIC_UNIX_SOCKET ANTHROPIC_PROFILE ANTHROPIC_FEDERATION_RULE_ID
        CLAUDE_CODE_CLIENT_CERT CLAUDE_CODE_CUSTOM_OAUTH_URL`)),
    passed: words(`ANTHROPIC_*MODEL* ANTHROPIC_BETAS CLAUDE_CODE_SUBAGENT_MODEL API_TIMEOUT_MS
      CLAUDE_CODE_DISABLE_* DISABLE_TELEMETRY DISABLE_ERROR_REPORTING DISABLE_PROMPT_CACHING*
      CLAUDE_CODE_MAX_*_TOKENS MAX_THINKING_TOKENS CLAUDE_CODE_EFFORT_LEVEL ENABLE_TOOL_SEARCH
      CLAUDE_CODE_ATTRIBUTION_HEADER CLAUDE_CODE_EXTRA_BODY AWS_REGION CLOUD_ML_REGION
      VERTEX_REGION_* ANTHROPIC_VERTEX_PROJECT_ID ANTHROPIC_FOUNDRY_RESOURCE`),
    background: words(
      "*.datadoghq.com *.sentry.io statsig.* downloads.claude.ai mcp-proxy.anthropic.com",
    ),
    presets: ["anthropic"],
    instructions: words(
      "CLAUDE.md rules/ skills/ commands/ agents/ output-styles/ keybindings.json",
    ),
    briefing: ["rules/sandbox.md"],
    settings: [{
      names: ["settings.json"],
      plain: words(`model effortLevel outputStyle language theme editorMode verbose permissions
        alwaysThinkingEnabled includeCoAuthoredBy attribution cleanupPeriodDays spinnerTipsEnabled
        respectGitignore autoCompactEnabled skipDangerousModePermissionPrompt enabledPlugins disableAllHooks
        autoMemoryEnabled autoMode disableAutoMode enableAllProjectMcpServers enabledMcpjsonServers
        disabledMcpjsonServers deniedMcpServers allowedMcpServers showTurnDuration tui viewMode
        fastMode terminalProgressBarEnabled preferredNotifChannel prefersReducedMotion`),
      hooks: ["hooks", "statusLine", "fileSuggestion"],
      safety: {
        permissions: /"(deny|ask)":\["/,
        sandbox: /"(deny\w*|allowedDomains|deniedDomains)":\["/,
      },
    }, {
      names: [".claude.json"],
      usual: "~/.claude.json",
      isState: true,
      plain: ["theme", "editorMode"],
      servers: "mcpServers",
      forgets: ["oauthAccount"],
      // Its first-run questions would offer a login though it has one, and ask about the stand-in.
      defaults: {
        hasCompletedOnboarding: true,
        customApiKeyResponses: { approved: APPROVED, rejected: [] },
      },
    }],
    trust: {
      file: ".claude.json",
      key: "hasTrustDialogAccepted",
      value: true,
      pattern: '"hasTrustDialogAccepted": *true',
    },
    conversation: "projects/*/ID.jsonl",
    history: words("*.jsonl */tool-results/* */memory/*").map((it) => `.claude/projects/${it}`),
    notes: [".claude/plans/*", ".claude/CLAUDE.md"],
    prepare: prepareClaude,
  },
  codex: {
    package: "@openai/codex",
    folder: { name: ".codex", variable: "CODEX_HOME" },
    providers: [{ ...OPENAI, keys: ["OPENAI_API_KEY", "CODEX_API_KEY"] }],
    passed: words("OPENAI_ORGANIZATION OPENAI_PROJECT"),
    presets: ["openai"],
    background: words("ab.chatgpt.com *.sentry.io *.oaistatic.com"),
    instructions: [...words("AGENTS.md AGENTS.override.md prompts/ skills/ rules/"), SHARED_SKILLS],
    briefing: ["AGENTS.override.md", "AGENTS.md"],
    settings: [{
      names: ["config.toml"],
      plain: words(
        `model review_model model_reasoning_effort model_reasoning_summary model_verbosity
        personality approval_policy service_tier web_search hide_agent_reasoning file_opener tui
        developer_instructions project_doc_max_bytes project_doc_fallback_filenames features`,
      ),
      hooks: ["hooks"],
      safety: {
        sandbox_mode: /read-only/,
        default_permissions: /./,
        shell_environment_policy: /exclude|include_only/,
      },
      servers: "mcp_servers",
      // Its own confinement needs namespaces, which a container may not make.
      defaults: { sandbox_mode: "danger-full-access", check_for_update_on_startup: false },
    }, { names: ["hooks.json"], plain: [], hooks: ["hooks"] }],
    trust: {
      file: "config.toml",
      key: "trust_level",
      value: "trusted",
      pattern: '^trust_level *= *"trusted"',
    },
    conversation: "sessions/*/*/*/rollout-*-ID.jsonl",
    history: words("sessions/*.jsonl archived_sessions/*.jsonl memories/*.md").map((it) =>
      `.codex/${it}`
    ),
    prepare: prepareCodex,
  },
  gemini: {
    package: "@google/gemini-cli",
    folder: { name: ".gemini" },
    providers: [GEMINI],
    passed: ["GEMINI_MODEL"],
    hosts: words("oauth2.googleapis.com cloudcode-pa.googleapis.com"),
    instructions: [...words("GEMINI.md commands/ skills/ agents/"), SHARED_SKILLS],
    briefing: ["extensions/sandbox/GEMINI.md"],
    manifest: "extensions/sandbox/gemini-extension.json",
    settings: [{
      names: ["settings.json"],
      plain: words(`model ui context.fileName context.fileFiltering general.vimMode output privacy
        general.previewFeatures general.defaultApprovalMode tools.allowed tools.exclude tools.core`),
      hooks: ["hooks"],
      servers: "mcpServers",
      defaults: { "general.enableAutoUpdate": false, "security.folderTrust.enabled": false },
      withKey: { "security.auth.selectedType": "gemini-api-key" },
    }],
    history: [".gemini/tmp/*/chats/*", ".gemini/tmp/*/.project_root"],
    notes: [".gemini/GEMINI.md"],
  },
  opencode: {
    package: "opencode-ai",
    folder: { name: ".config/opencode" },
    providers: [ANTHROPIC, OPENAI, GEMINI, OPENROUTER],
    hosts: words("opencode.ai models.dev models.opencode.ai"),
    instructions: [
      ...words("AGENTS.md agent/ agents/ command/ commands/ skill/ skills/ themes/ tui.json"),
      SHARED_SKILLS,
    ],
    briefing: ["AGENTS.md"],
    settings: [{
      names: ["opencode.json", "opencode.jsonc", "config.json"],
      plain: words(
        `model small_model default_agent theme keybinds tui permission tools agent command
        compaction share disabled_providers enabled_providers`,
      ),
      servers: "mcp",
    }],
    history: [".local/share/opencode/opencode*.db*"],
    prepare: `export OPENCODE_DISABLE_AUTOUPDATE=1
${
      listing((url) => String.raw`{\"options\":{\"baseURL\":${url}}}`, {
        anthropic: [ANTHROPIC, "/v1"],
        openai: [OPENAI, ""],
        google: [GEMINI, "/v1beta"],
        openrouter: [OPENROUTER, ""],
      })
    }
[ -z "$GEMINI_API_KEY" ] || export GOOGLE_GENERATIVE_AI_API_KEY="$GEMINI_API_KEY"
[ -z "$all" ] || export OPENCODE_CONFIG_CONTENT="{\\"provider\\":{\${all#,}}}"`,
  },
  copilot: {
    package: "@github/copilot",
    folder: { name: ".copilot", variable: "COPILOT_HOME" },
    providers: [{ keys: ["COPILOT_PROVIDER_API_KEY"], baseUrl: "COPILOT_PROVIDER_BASE_URL" }],
    passed: words("COPILOT_MODEL COPILOT_PROVIDER_TYPE COPILOT_PROVIDER_WIRE_API"),
    hosts: ["*.githubcopilot.com", "api.github.com/copilot_internal/*"],
    instructions: [
      ...words("copilot-instructions.md instructions/ agents/ skills/"),
      SHARED_SKILLS,
    ],
    briefing: ["copilot-instructions.md"],
    settings: [
      {
        names: ["settings.json"],
        plain: words("model effortLevel theme banner beep screenReader"),
      },
      { names: ["mcp-config.json"], plain: [], servers: "mcpServers" },
    ],
    history: words("events.jsonl workspace.yaml").map((it) => `.copilot/session-state/*/${it}`),
    prepare: "export COPILOT_AUTO_UPDATE=false",
  },
  qwen: {
    package: "@qwen-code/qwen-code",
    folder: { name: ".qwen" },
    providers: [OPENAI, DASHSCOPE],
    passed: ["OPENAI_MODEL"],
    instructions: [...words("QWEN.md commands/ skills/ agents/"), SHARED_SKILLS],
    briefing: ["extensions/sandbox/QWEN.md"],
    manifest: "extensions/sandbox/qwen-extension.json",
    settings: [{
      names: ["settings.json"],
      plain: words(`model.name ui context.fileName general.vimMode general.language privacy
        general.outputLanguage tools.approvalMode permissions`),
      hooks: ["hooks"],
      servers: "mcpServers",
      defaults: { "general.enableAutoUpdate": false },
      withKey: { "security.auth.selectedType": "openai" },
    }],
    history: [".qwen/projects/*/chats/*.jsonl"],
    notes: [".qwen/QWEN.md"],
    prepare: `[ "$OPENAI_API_KEY" ] || [ -z "$DASHSCOPE_API_KEY" ] ||
  export OPENAI_API_KEY="$DASHSCOPE_API_KEY" OPENAI_BASE_URL="\${DASHSCOPE_BASE_URL:-${DASHSCOPE.usual}}"`,
  },
  pi: {
    package: "@earendil-works/pi-coding-agent",
    folder: { name: ".pi/agent", variable: "PI_CODING_AGENT_DIR" },
    providers: [ANTHROPIC, OPENAI, GEMINI, OPENROUTER],
    instructions: [
      ...words("AGENTS.md SYSTEM.md APPEND_SYSTEM.md prompts/ skills/ themes/ keybindings.json"),
      SHARED_SKILLS,
    ],
    briefing: ["AGENTS.md"],
    settings: [{
      names: ["settings.json"],
      plain: words(`defaultProvider defaultModel defaultThinkingLevel enabledModels theme compaction
        hideThinkingBlock quietStartup`),
    }, { names: ["mcp.json"], plain: [], servers: "mcpServers" }],
    history: [".pi/agent/sessions/*.jsonl"],
    // It reads a provider's URL from this file alone. One that the agent has written stays.
    prepare: `export PI_SKIP_VERSION_CHECK=1
${
      listing((url) => String.raw`{\"baseUrl\":${url}}`, {
        anthropic: [ANTHROPIC, ""],
        openai: [OPENAI, ""],
        google: [GEMINI, "/v1beta"],
        openrouter: [OPENROUTER, ""],
      })
    }
if [ ! -e "$folder/models.json" ] || cmp -s "$folder/models.json" "$folder/.models"; then
  echo "{\\"providers\\":{\${all#,}}}" | tee "$folder/.models" >"$folder/models.json"
fi`,
  },
} satisfies Record<string, ToolFacts> as Record<string, ToolFacts>;
