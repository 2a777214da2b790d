import assert from "node:assert/strict";
import { TOOLS } from "../../../src/config/tables/tools.ts";
import { findAccounts } from "../../../src/provision/agent_clis/accounts/mod.ts";
import { scratchFolder } from "../../support.ts";

const CORP = "https://llm.corp.test";
const VENDOR = "https://api.anthropic.com";
const json = JSON.stringify;
const CLAUDE_LOGIN = {
  ".claude/.credentials.json": json({ claudeAiOauth: { accessToken: "made-up-login" } }),
};
const CODEX_LOGIN = { ".codex/auth.json": json({ tokens: { access_token: "made-up-login" } }) };
const settings = (data) => ({ ".claude/settings.json": json(data) });
const provider = (more) => ({
  ".codex/config.toml":
    `model_provider = "corp"\n[model_providers.corp]\nbase_url = "${CORP}/v1"\n${more}`,
});

async function accountIn(home, line, env = {}, sandbox = {}) {
  const argv = line.split(" ");
  const name = sandbox.tool ?? argv[0];
  const host = { home: home.path, env };
  const circumstances = {
    host,
    writable: [`${home.path}/project`],
    argv,
    isDryRun: true,
    before: {},
    held: [],
  };
  const account =
    (await findAccounts([{ ...TOOLS[name], name }], { ...circumstances, ...sandbox }))[name];
  assert.doesNotMatch(json(account), /made-up/);
  return account;
}

const summary = ({ secrets, refusal }) =>
  refusal ??
    Object.values(secrets).map((it) =>
      `${it.value?.() ?? it.command?.at(-1) ?? (it.login ? "login" : "none")} ${it.upstream}`
    ).join(", ");

/** The command, the files in the home, the variables, and each key with where it goes. */
const CASES = [
  ["claude", CLAUDE_LOGIN, {}, `login ${VENDOR}`],
  ["claude", CLAUDE_LOGIN, { ANTHROPIC_API_KEY: "made-up" }, `made-up ${VENDOR}`],
  ["claude", CLAUDE_LOGIN, { ANTHROPIC_BASE_URL: CORP }, `login ${CORP}, login ${VENDOR}`],
  ["claude", settings({ env: { ANTHROPIC_BASE_URL: CORP } }), {
    ANTHROPIC_API_KEY: "made-up",
    ANTHROPIC_BASE_URL: "https://a.test",
  }, `made-up ${CORP}`],
  [
    "claude",
    {
      ...CLAUDE_LOGIN,
      ...settings({ env: { ANTHROPIC_BASE_URL: CORP, ANTHROPIC_AUTH_TOKEN: "made-up" } }),
    },
    {},
    `made-up ${CORP}`,
  ],
  [
    "claude",
    { ".claude/settings.json": `\ufeff{\r\n"env": {"ANTHROPIC_BASE_URL": "${CORP}"},\r\n}` },
    { ANTHROPIC_API_KEY: "made-up" },
    `made-up ${CORP}`,
  ],
  ["claude", { ...CLAUDE_LOGIN, ...settings({ apiKeyHelper: "vault read" }) }, {
    CLAUDE_CODE_OAUTH_TOKEN: "made-up",
  }, `vault read ${VENDOR}`],
  ["claude", { ".claude.json": json({ primaryApiKey: "made-up" }) }, {}, `made-up ${VENDOR}`],
  ...[["claude", "login"], ["claude -p a", "made-up"]].map(([line, key]) => [
    line,
    { ...CLAUDE_LOGIN, ".claude.json": json({ customApiKeyResponses: { rejected: ["made-up"] } }) },
    { ANTHROPIC_API_KEY: "made-up" },
    `${key} ${VENDOR}`,
  ]),
  ["claude", {}, {
    ANTHROPIC_API_KEY: "made-up",
    ANTHROPIC_CUSTOM_HEADERS: "Team: blue\nX-Gateway-Key: made-up-2",
  }, `made-up ${VENDOR}, made-up-2 ${VENDOR}`],
  [
    "claude",
    CLAUDE_LOGIN,
    { CLAUDE_CODE_USE_BEDROCK: "1" },
    /CLAUDE_CODE_USE_BEDROCK is set.*AWS_BEARER_TOKEN_BEDROCK/,
  ],
  ["claude", CLAUDE_LOGIN, { CLAUDE_CODE_USE_BEDROCK: "0" }, `login ${VENDOR}`],
  [
    "claude",
    { ...CLAUDE_LOGIN, ...settings({ env: { CLAUDE_CODE_USE_VERTEX: 1 } }) },
    {},
    /USE_VERTEX is set/,
  ],
  ["claude", CLAUDE_LOGIN, {
    CLAUDE_CODE_USE_BEDROCK: "true",
    AWS_REGION: "eu-west-1",
    AWS_BEARER_TOKEN_BEDROCK: "made-up",
  }, "made-up https://bedrock-runtime.eu-west-1.amazonaws.com"],
  ["claude", { ...CLAUDE_LOGIN, ".claude/settings.json": "{" }, {}, /settings.json cannot be read/],
  [
    "claude",
    {},
    { ANTHROPIC_API_KEY: "made-up", ANTHROPIC_BASE_URL: "llm.corp.test" },
    /must be an http/,
  ],
  [
    "claude",
    {
      ...CLAUDE_LOGIN,
      "project/.claude/settings.json": json({ env: { ANTHROPIC_BASE_URL: CORP } }),
    },
    {},
    `login ${VENDOR}`,
  ],

  [
    "codex",
    CODEX_LOGIN,
    { OPENAI_API_KEY: "made-up", CODEX_API_KEY: "made-up" },
    "login https://chatgpt.com",
  ],
  ["codex exec a", CODEX_LOGIN, { CODEX_API_KEY: "made-up" }, "made-up https://api.openai.com/v1"],
  [
    "codex exec a",
    {},
    { CODEX_API_KEY: "made-up", OPENAI_BASE_URL: CORP },
    /does not read OPENAI_BASE_URL/,
  ],
  ["codex", {}, { OPENAI_API_KEY: "made-up", OPENAI_BASE_URL: CORP }, `made-up ${CORP}`],
  [
    "codex",
    {
      ".codex/auth.json": json({ OPENAI_API_KEY: "made-up" }),
      ".codex/config.toml": `openai_base_url = "${CORP}"`,
    },
    {},
    `made-up ${CORP}`,
  ],
  ["codex", { ...CODEX_LOGIN, ...provider('env_key = "OPENAI_API_KEY"') }, {
    OPENAI_API_KEY: "made-up",
  }, `made-up ${CORP}/v1`],
  ["codex", { ...provider('env_key = "K"'), ".codex/.env": "K=made-up" }, {}, `made-up ${CORP}/v1`],
  [
    "codex",
    { ...CODEX_LOGIN, ...provider('env_key = "CORP_KEY"') },
    {},
    /needs the variable CORP_KEY/,
  ],
  [
    "codex",
    provider('experimental_bearer_token = "made-up"\nenv_http_headers = { X-Token = "T" }'),
    { T: "made-up-2" },
    `made-up ${CORP}/v1, made-up-2 ${CORP}/v1`,
  ],
  ["codex", { ...CODEX_LOGIN, ...provider("") }, { OPENAI_API_KEY: "made-up" }, `none ${CORP}/v1`],
  ["codex", provider('query_params = { key = "made-up" }'), {}, /a secret in query_params/],
  [
    "codex -c model_provider=openai",
    { ...CODEX_LOGIN, ...provider("") },
    {},
    "login https://chatgpt.com",
  ],
  [
    "codex exec --profile=job a",
    { ...CODEX_LOGIN, ".codex/job.config.toml": Object.values(provider('env_key = "K"'))[0] },
    { K: "made-up" },
    `made-up ${CORP}/v1`,
  ],
  [
    "codex",
    { ...CODEX_LOGIN, ".codex/config.toml": 'model_provider = "amazon-bedrock"' },
    {},
    /"amazon-bedrock", which/,
  ],
  ["codex", { ".codex/config.toml": 'cli_auth_credentials_store = "keyring"' }, {
    OPENAI_API_KEY: "made-up",
  }, /keyring/],

  ["gemini", {}, { GEMINI_API_KEY: "made-up", GOOGLE_GEMINI_BASE_URL: CORP }, `made-up ${CORP}`],
  [
    "gemini",
    { ".gemini/settings.json": json({ security: { auth: { selectedType: "vertex-ai" } } }) },
    { GEMINI_API_KEY: "made-up" },
    /vertex-ai/,
  ],
  [
    "qwen",
    { ".qwen/.env": `OPENAI_BASE_URL=${CORP}` },
    { OPENAI_API_KEY: "made-up" },
    `made-up ${CORP}`,
  ],
  ["qwen", { ".qwen/settings.json": json({ security: { auth: { baseUrl: CORP } } }) }, {
    OPENAI_API_KEY: "made-up",
  }, /security.auth.baseUrl/],
  [
    "opencode",
    {
      ".config/opencode/opencode.json": json({
        provider: { anthropic: { options: { baseURL: CORP } } },
      }),
    },
    { ANTHROPIC_API_KEY: "made-up" },
    /provider.anthropic in/,
  ],
  [
    "opencode",
    {
      ".config/opencode/opencode.json": json({
        model: "anthropic/a",
        provider: { own: { options: { baseURL: CORP } } },
      }),
    },
    { ANTHROPIC_API_KEY: "made-up" },
    `made-up ${VENDOR}`,
  ],
  ["pi", { ".pi/agent/models.json": json({ providers: { openai: { baseUrl: CORP } } }) }, {
    OPENAI_API_KEY: "made-up",
  }, /providers.openai in/],
];

Deno.test("a key goes where the agent would send it on the host, or nowhere", async () => {
  for (const [line, files, env, expected] of CASES) {
    using home = scratchFolder(files);
    const check = typeof expected === "string" ? assert.equal : assert.match;
    const found = summary(await accountIn(home, line, env));
    check(found, expected, `${json([line, files, env])} gave ${found}`);
  }
});

Deno.test("settings that an agent could have written never say where a key goes", async () => {
  using home = scratchFolder({ ...CODEX_LOGIN, "project/config.toml": 'model = "a"' });
  Deno.symlinkSync("../project/config.toml", `${home.path}/.codex/config.toml`);
  assert.equal(summary(await accountIn(home, "codex")), "login https://chatgpt.com");
  Deno.writeTextFileSync(
    `${home.path}/project/config.toml`,
    Object.values(provider("requires_openai_auth = true"))[0].replace(
      "model_p",
      `chatgpt_base_url = "${CORP}"\nmodel_p`,
    ),
  );
  assert.match(summary(await accountIn(home, "codex")), /an agent could have written/);
});

Deno.test("a running sandbox keeps a key, but never against the user's present choice", async () => {
  using home = scratchFolder({ "job/.credentials.json": Object.values(CLAUDE_LOGIN)[0] });
  const first = JSON.parse(json(await accountIn(home, "claude", { ANTHROPIC_API_KEY: "made-up" })));
  const held = [{ name: "ANTHROPIC_API_KEY", upstream: VENDOR }];
  const next = async (line, env) =>
    summary(await accountIn(home, line, env, { tool: "claude", before: { claude: first }, held }));
  const company = { ANTHROPIC_API_KEY: "made-up-2", ANTHROPIC_BASE_URL: CORP };
  assert.equal(await next("claude", {}), `none ${VENDOR}`);
  assert.equal(await next("ls", { ANTHROPIC_API_KEY: "made-up-2" }), `made-up-2 ${VENDOR}`);
  assert.equal(await next("ls", company), `none ${VENDOR}`);
  assert.equal(await next("claude", company), `made-up-2 ${CORP}`);
  assert.equal(await next("claude", { ANTHROPIC_BASE_URL: CORP }), "");
  assert.equal(await next("claude", { CLAUDE_CONFIG_DIR: `${home.path}/job` }), `login ${VENDOR}`);
  assert.equal(await next("claude", { CLAUDE_CONFIG_DIR: `${home.path}/empty` }), "");
  assert.match(await next("claude", { CLAUDE_CODE_USE_BEDROCK: "1" }), /is set/);
});
